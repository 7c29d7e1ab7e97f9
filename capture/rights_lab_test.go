//go:build lab

package capture

import (
	"runtime"
	"testing"

	"golang.org/x/sys/unix"
)

// rights are all that each engine needs.
var rights = map[string][]uintptr{
	engineEBPF:     {unix.CAP_BPF, unix.CAP_NET_ADMIN},
	engineGopacket: {unix.CAP_NET_RAW},
}

// openEngine returns an engine that attaches with its rights alone, as under the agent's unit. Root's
// program is not the same one: without CAP_PERFMON the verifier is stricter, and rewrites pointer sums.
func openEngine(t testing.TB, name string) Engine {
	engine := openEngineAsRoot(t, name).(*watcher)
	engine.backend = restricted{engine.backend, rights[name]}
	return engine
}

type restricted struct {
	backend
	capabilities []uintptr
}

func (r restricted) attach(tap Tap) (counter, error) {
	// Capabilities belong to a thread, and Go starts no new thread from a locked one.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	header := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}
	var all [2]unix.CapUserData
	if err := unix.Capget(&header, &all[0]); err != nil {
		return nil, err
	}
	few := all
	few[0].Effective, few[1].Effective = 0, 0
	for _, capability := range r.capabilities {
		few[capability/32].Effective |= 1 << (capability % 32)
	}
	if err := unix.Capset(&header, &few[0]); err != nil {
		return nil, err
	}
	defer func() {
		if err := unix.Capset(&header, &all[0]); err != nil {
			panic(err)
		}
	}()
	return r.backend.attach(tap)
}
