package brain

import (
	"cmp"
	"fmt"

	"huddle/brain/internal/census"
	"huddle/internal/api"
	"huddle/internal/wire"
)

// sighting is what the two hosts show of a migration.
type sighting struct {
	// onSource and onTarget are empty where the VM is not listed.
	onSource, onTarget wire.VMState
	// sourceUnsure and targetUnsure say why a host's word cannot be relied on.
	sourceUnsure, targetUnsure string

	status              wire.OrderStatus
	hasStatus, sameBoot bool
	// over is set once the source shows that the order can do no more, and targetCaughtUp once
	// the target has reported since.
	over, targetCaughtUp bool
}

// judge goes by where the VM is. What libvirt's call returned only colours the detail.
func (s sighting) judge(source, target string) (api.MoveState, string) {
	runsOnTarget := s.targetUnsure == "" && census.Owns(s.onTarget)
	switch {
	case runsOnTarget && (s.onSource == "" || s.sourceUnsure != ""):
		return api.Done, ""
	case s.status.State == wire.Refused:
		return api.Failed, source + " refused the order: " + s.status.Error
	case !s.over:
		return api.Running, ""
	case census.Owns(s.onSource) && !runsOnTarget && (s.targetCaughtUp || s.targetUnsure != ""):
		return api.Failed, s.whyFailed(source)
	case !s.targetCaughtUp:
		return api.Running, ""
	case s.onSource == "" && s.onTarget == "":
		return api.Gone, "neither host lists it: someone stopped it or moved it on"
	case s.onSource == "" && s.onTarget == wire.Incoming:
		return api.InDoubt, fmt.Sprintf("it has left %s, but does not run on %s yet", source, target)
	default:
		return api.InDoubt, fmt.Sprintf("it is %s on %s and %s on %s; look with virsh, and keep the one good copy",
			cmp.Or(s.onSource, "not"), source, cmp.Or(s.onTarget, "not"), target)
	}
}

func (s sighting) whyFailed(source string) string {
	switch {
	case s.status.Error != "":
		return s.status.Error
	case s.neverStarted():
		return "the order did not reach " + source + " in time"
	default:
		return "the migration ended with the VM still on " + source
	}
}

// neverStarted reports whether it is certain that the VM was not touched.
func (s sighting) neverStarted() bool {
	return s.status.State == wire.Refused || s.sameBoot && !s.hasStatus
}
