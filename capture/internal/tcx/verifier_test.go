package tcx

import (
	"errors"
	"testing"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

func TestVerifierIsNotBlamedWithoutAComplaint(t *testing.T) {
	for _, log := range [][]string{nil, {"processed 2 insns (limit 1000000)"}} {
		if err := explainLoad(&ebpf.VerifierError{Cause: unix.ENOMEM, Log: log}); !errors.Is(err, unix.ENOMEM) {
			t.Errorf("with the log %q: %v", log, err)
		}
	}
}
