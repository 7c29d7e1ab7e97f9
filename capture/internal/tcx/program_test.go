package tcx

import (
	"testing"

	"github.com/cilium/ebpf/asm"
)

// Whether a verifier counts what a helper wrote depends on the kernel, so the lab alone cannot show this.
func TestProgramReadsOnlyStackThatItWroteItself(t *testing.T) {
	// written has a bit for each byte of the stack that every path so far has stored. All jumps go forward.
	const unreached = ^uint64(0)
	var written uint64
	atLabel, reads := map[string]uint64{}, 0
	for i, in := range assemble(1, 3, 4) {
		if byJump, found := atLabel[in.Symbol()]; found {
			written &= byJump
		}
		bytes := func() uint64 { return (1<<in.OpCode.Size().Sizeof() - 1) << (64 + in.Offset) }
		switch class := in.OpCode.Class(); {
		case class.IsStore() && in.Dst == asm.RFP:
			written |= bytes()
		case class == asm.LdXClass && in.Src == asm.RFP:
			if reads++; bytes()&^written != 0 {
				t.Errorf("instruction %d reads stack that the program has not written: %v", i, in)
			}
		case in.Reference() != "":
			if _, found := atLabel[in.Reference()]; !found {
				atLabel[in.Reference()] = unreached
			}
			atLabel[in.Reference()] &= written
		}
		if jump := in.OpCode.JumpOp(); jump == asm.Ja || jump == asm.Exit {
			written = unreached
		}
	}
	if reads == 0 {
		t.Error("the program reads no stack, so this test can go")
	}
}
