package api

import (
	"time"

	"huddle/hwmodel"
)

// Map is every VM, and the heaviest traffic between hosts. Status has the hosts.
type Map struct {
	VMs []VM `json:"vms"`
	// Links are the heaviest first, and at most MaxLinks.
	Links []Link `json:"links"`
}

// MaxLinks bounds the links of a Map.
const MaxLinks = 500

// VM is a VM where it really is.
type VM struct {
	UUID   hwmodel.VMID  `json:"uuid"`
	Name   string        `json:"name"`
	Host   string        `json:"host"`
	VCPUs  hwmodel.Cores `json:"vcpus"`
	Memory hwmodel.Bytes `json:"memory_bytes"`
	Tenant string        `json:"tenant,omitempty"`
	// Held says why it cannot move now, if it cannot.
	Held      string `json:"held,omitempty"`
	CrossHost Rate   `json:"cross_host_rate"`
	SameHost  Rate   `json:"same_host_rate"`
}

// Link is the traffic between two hosts, both ways.
type Link struct {
	A    string `json:"a"`
	B    string `json:"b"`
	Rate Rate   `json:"rate"`
}

// Sample is the traffic around one moment. Older samples lie further apart.
type Sample struct {
	Time      time.Time `json:"time"`
	CrossHost Rate      `json:"cross_host_rate"`
	SameHost  Rate      `json:"same_host_rate"`
	Baseline  Rate      `json:"baseline_rate"`
	Planned   Rate      `json:"planned_rate"`
}
