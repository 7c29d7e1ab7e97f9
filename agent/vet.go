package agent

import (
	"errors"
	"fmt"
	"slices"

	"huddle/internal/wire"
	"huddle/migrate"
)

// refusal says why the agent takes no orders at all. It is empty if it does.
func (a *Agent) refusal() string {
	switch {
	case !a.config.AcceptOrders:
		return "its config has accept_orders = false"
	case len(a.config.BrainKeys) == 0:
		return "its config has no brain_key_file"
	case a.term.err != nil:
		return wire.Clip("it cannot store the leader's term: " + a.term.err.Error())
	}
	return ""
}

// vet says why a genuine, fresh order may still not be carried out.
func (a *Agent) vet(given *wire.Order) (migrate.Move, error) {
	move := migrate.Move{
		VM: given.VM, Deadline: given.Deadline, Stall: given.Stall,
		Options: migrate.Options{Bandwidth: given.Bandwidth, AutoConverge: given.AutoConverge, Encrypt: a.config.Migration.Encrypt},
	}
	if why := a.refusal(); why != "" {
		return move, fmt.Errorf("%s takes no orders: %s", a.config.Name, why)
	}
	var err error
	switch {
	case given.Kind != wire.Migrate && given.Kind != wire.Watch && given.Kind != wire.Welcome:
		err = fmt.Errorf("orders of kind %.40q are unknown to this version", given.Kind)
	case given.VM == "" || given.Bandwidth < 0 || given.Deadline < 0 || given.Stall < 0:
		err = errors.New("it names no VM, or has a negative limit")
	case given.Kind == wire.Welcome:
	case slices.ContainsFunc(a.orders, func(o *order) bool { return o.VM == given.VM && o.status.State == wire.Active }):
		err = errors.New("another order for this VM is under way")
	case given.Kind == wire.Migrate:
		move.To, err = a.destination(given.To)
	}
	return move, err
}

// destination takes the address from the target's own metadata, never from the order.
func (a *Agent) destination(name string) (migrate.Destination, error) {
	if a.findBrains(); len(a.groups()) > 1 {
		return migrate.Destination{}, errors.New("brains that share no store are in sight; stop all but one group")
	}
	if name == a.config.Name {
		return migrate.Destination{}, errors.New("the target is this host")
	}
	if _, err := a.onlyAgent(a.config.Name); err != nil {
		return migrate.Destination{}, err
	}
	target, err := a.onlyAgent(name)
	if err != nil {
		return migrate.Destination{}, err
	}
	// Only the mock does without an address; the real driver refuses an empty one.
	if err := migrate.CheckAddress(target.MigrationAddress); err != nil && target.MigrationAddress != "" {
		return migrate.Destination{}, fmt.Errorf("the migration address of %s: %w", name, err)
	}
	return migrate.Destination{Host: name, Address: target.MigrationAddress}, nil
}

func (a *Agent) onlyAgent(name string) (wire.Member, error) {
	var found []wire.Member
	for _, member := range a.network.Members() {
		if member.Role == wire.Agent && member.Name == name {
			found = append(found, member)
		}
	}
	switch {
	case len(found) == 0:
		return wire.Member{}, fmt.Errorf("%.140q is not a member of the cluster", name)
	case len(found) > 1:
		return wire.Member{}, fmt.Errorf("two hosts have the name %s: %s and %s", name, found[0].ID, found[1].ID)
	case !found[0].Compatible():
		return wire.Member{}, fmt.Errorf("the agent of %s is of an incompatible release, %s", name, found[0].Release)
	}
	return found[0], nil
}
