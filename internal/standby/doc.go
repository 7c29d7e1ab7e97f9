// Package standby holds the lab tests in which a brain takes over from another: real processes of
// agents and brains, on a real etcd and a mock hypervisor.
package standby
