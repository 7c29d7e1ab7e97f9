// Package wire holds the messages that agents and brains exchange, and their encoding.
package wire

import "huddle/hwmodel"

// Version is the protocol that this build speaks, and OldestVersion the oldest that it understands.
// Adding a field changes neither, since unknown fields are ignored.
const (
	Version       = 1
	OldestVersion = 1
)

// Network connects the members of a cluster. It may lose, repeat and reorder messages.
// It is safe for concurrent use.
type Network interface {
	// Self is this member.
	Self() Member
	// Members lists those that are alive, this one included, by ID. It is read-only.
	Members() []Member
	// Announce replaces this member's metadata.
	Announce(meta Meta)
	// Send queues a message and never blocks.
	Send(to MemberID, message []byte)
	Inbox() <-chan []byte
}

// MemberID tells members apart by their address too, so two hosts with one name are both seen.
type MemberID string

// Member is a process in the cluster.
type Member struct {
	ID MemberID
	Meta
}

// Role is what a member does.
type Role string

// The roles.
const (
	Agent Role = "agent"
	Brain Role = "brain"
)

// Meta is what a member says of itself in gossip.
type Meta struct {
	Role Role   `json:"role"`
	Name string `json:"name"`
	// Version and Oldest are the range of protocols that it speaks; Release is its build.
	Version int    `json:"v"`
	Oldest  int    `json:"oldest"`
	Release string `json:"release,omitempty"`

	Cores      hwmodel.Cores `json:"cores,omitempty"`
	SpareCores hwmodel.Cores `json:"spare_cores,omitempty"`
	// MigrationAddress is where an agent's host takes migrations.
	MigrationAddress string `json:"migration_address,omitempty"`

	// Group is the same for brains that share a store, and so elect one leader.
	Group string `json:"group,omitempty"`
}

// Compatible reports whether this build can talk to the member.
func (m Meta) Compatible() bool { return m.Version >= OldestVersion && m.Oldest <= Version }
