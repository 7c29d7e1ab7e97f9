package tcx

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
)

func loadProgram(instructions asm.Instructions) (*ebpf.Program, error) {
	program, err := ebpf.NewProgram(&ebpf.ProgramSpec{Name: "huddle_count", Type: ebpf.SchedCLS, Instructions: instructions})
	if err != nil {
		return nil, explainLoad(err)
	}
	return program, nil
}

// explainLoad leaves out the verifier's error number, which reads as if rights were missing.
func explainLoad(err error) error {
	// Most failures come as a VerifierError, also those of which the verifier had nothing to say.
	if failure, ok := errors.AsType[*ebpf.VerifierError](err); ok {
		for _, line := range slices.Backward(failure.Log) {
			if strings.HasPrefix(line, "processed ") {
				continue
			}
			return fmt.Errorf("this kernel's verifier refuses Huddle's eBPF program (%s); "+
				"that is a fault in Huddle, so please report it with the output of 'uname -a'", strings.TrimSpace(line))
		}
	}
	return fmt.Errorf("loading the eBPF program: %w", err)
}
