package fake

import (
	"huddle/hwmodel"
	"huddle/migrate"
)

// Event is a kind of change.
type Event string

// The kinds of change.
const (
	Started        Event = "started"
	Stopped        Event = "stopped"
	PauseChanged   Event = "pause changed"
	MigrationBegan Event = "migration began"
	MigrationEnded Event = "migration ended"
	Welcomed       Event = "welcomed"
)

// Truth is the whole cluster at one moment, whatever its daemons would say. It is the reader's to keep.
type Truth struct {
	// Event is what just happened, and VM to which. Migration is the one that began or ended.
	// They are set only for Options.Observe.
	Event     Event
	VM        hwmodel.VMID
	Migration Migration

	// Copies has one entry for each active VM, and two for one that is in mid-migration or stranded.
	Copies   []Copy
	InFlight []Migration
}

// Copy is a VM on one host.
type Copy struct {
	VM        hwmodel.VMID
	Name      string
	Host      string
	State     migrate.State
	Autostart bool
}

// Truth shows the cluster as it is now.
func (c *Cluster) Truth() Truth {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.truth()
}

func (c *Cluster) truth() Truth {
	truth := Truth{Copies: make([]Copy, 0, len(c.inOrder))}
	for _, g := range c.inOrder {
		for _, d := range g.copies {
			truth.Copies = append(truth.Copies, Copy{g.ID, g.Name, d.host.Name, d.state, d.autostart})
		}
		if g.job != nil {
			migration := g.job.Migration
			migration.Sent = g.job.progress().Sent
			truth.InFlight = append(truth.InFlight, migration)
		}
	}
	return truth
}

// Placement maps each VM's name to its host's. A VM in mid-migration counts on its source.
func (t Truth) Placement() map[string]string {
	placement := make(map[string]string, len(t.Copies))
	for _, d := range t.Copies {
		if _, placed := placement[d.Name]; !placed {
			placement[d.Name] = d.Host
		}
	}
	return placement
}
