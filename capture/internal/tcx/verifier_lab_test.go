//go:build lab

package tcx

import (
	"fmt"
	"strings"
	"testing"

	"github.com/cilium/ebpf/asm"
)

func TestLabRefusalNamesTheVerifierAndItsComplaint(t *testing.T) {
	_, err := loadProgram(asm.Instructions{asm.Return()})
	said := fmt.Sprint(err)
	if !strings.Contains(said, "verifier refuses") || !strings.Contains(said, "R0") || strings.Contains(said, "permission") {
		t.Errorf("a program that returns no value: %s", said)
	}
}
