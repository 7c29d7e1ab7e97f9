package tcx

import (
	"strconv"

	"github.com/cilium/ebpf/asm"
	"golang.org/x/sys/unix"
)

// tcxNext hands the frame, unchanged, to the next program and then to the qdisc's filters.
const tcxNext = -1

// R0 to R3 are scratch. R6 to R9 outlast a helper call.
const (
	regLine = asm.R4 // the bucket or group that is being searched
	regHash = asm.R5
	regSKB  = asm.R6
	regSize = asm.R7
	regKey  = asm.R8
	regIP   = asm.R9 // the IP header's offset, then its destination's key
	// regMark takes over once the frame has been read. It holds the hash bits of a slot's count.
	regMark = regSKB
)

// assemble writes the program, which does this:
//
//	if the frame is not unicast:        count it as other
//	else if its MAC is known:           count it by MAC in the known region
//	else if its IP address is known:    count it by IP address in the known region
//	else, or if that region is full:    count it by the same key in the unknown region
//	if that is full too:                count it as other
//
// A usual frame takes no helper call and no stack. There are no loops, and each pointer
// sum has one bound, as the verifier demands of a process without CAP_PERFMON.
func assemble(seed seed, directory, table int) asm.Instructions {
	p := &program{seed: seed, directory: directory, table: table}
	p.readEthernet()
	p.lookUp(regKey, "known")
	p.readIP()
	p.lookUp(regIP, "routed")
	p.label("stranger")
	p.mix(regHash, regKey)
	p.mark()
	p.add(asm.Ja.Label("unknown"))

	p.label("routed")
	p.add(asm.Mov.Reg(regKey, regIP))
	p.label("known")
	p.mark()
	p.count(knownRegion)
	p.label("unknown")
	p.count(unknownRegion)

	p.label("other")
	p.add(asm.LoadMapValue(asm.R1, table, otherOffset), asm.StoreXAdd(asm.R1, regSize, asm.DWord))
	p.label("done")
	p.add(asm.Mov.Imm(asm.R0, tcxNext), asm.Return())
	return p.instructions
}

type program struct {
	seed             seed
	directory, table int

	instructions asm.Instructions
	// pending is the label of the next instruction.
	pending string
	labels  int
}

func (p *program) add(instructions ...asm.Instruction) {
	if p.pending != "" {
		instructions[0], p.pending = instructions[0].WithSymbol(p.pending), ""
	}
	p.instructions = append(p.instructions, instructions...)
}

func (p *program) label(name string) {
	if p.pending != "" {
		// An instruction has one label. The verifier removes this jump.
		p.add(asm.Ja.Label(name))
	}
	p.pending = name
}

func (p *program) newLabel() string {
	p.labels++
	return strconv.Itoa(p.labels)
}

func constant(to asm.Register, value uint64) asm.Instruction {
	return asm.LoadImm(to, int64(value), asm.DWord)
}

// mix is seed.mix.
func (p *program) mix(to, from asm.Register) {
	p.add(constant(to, uint64(p.seed)), asm.Xor.Reg(to, from), constant(asm.R1, multiplier))
	for range 2 {
		p.add(asm.Mul.Reg(to, asm.R1), asm.Mov.Reg(asm.R0, to), asm.RSh.Imm(asm.R0, 32), asm.Xor.Reg(to, asm.R0))
	}
}

// pickLine points regLine at one cache line of a map's size bytes at offset.
func (p *program) pickLine(memory int, offset, size uint32, shift int32) {
	p.add(
		asm.Mov.Reg(asm.R0, regHash),
		asm.RSh.Imm(asm.R0, shift),
		asm.And.Imm(asm.R0, int32(size-lineSize)),
		asm.LoadMapValue(regLine, memory, offset),
		asm.Add.Reg(regLine, asm.R0),
	)
}

// lookUp sets regHash for a key, and jumps if the directory holds it.
func (p *program) lookUp(key asm.Register, found string) {
	p.mix(regHash, key)
	for _, shift := range bucketShifts {
		p.pickLine(p.directory, 0, directorySize, shift)
		for i := range int16(bucketKeys) {
			p.add(asm.LoadMem(asm.R0, regLine, i*wordSize, asm.DWord), asm.JEq.Reg(asm.R0, key, found))
		}
	}
}

func (p *program) mark() {
	p.add(asm.Mov.Reg(regMark, regHash), asm.LSh.Imm(regMark, hashShift))
}

// count adds the frame to a slot of the region and ends the program, or goes on if there is no room.
func (p *program) count(in region) {
	for range in.groups {
		p.pickLine(p.table, in.offset, in.size, 40)
		for i := range int16(groupSlots) {
			p.trySlot(i * slotSize)
		}
		p.add(constant(asm.R0, multiplier), asm.Mul.Reg(regHash, asm.R0))
	}
}

func (p *program) trySlot(count int16) {
	owner, free, next := count+wordSize, p.newLabel(), p.newLabel()
	p.add(
		asm.LoadMem(asm.R0, regLine, count, asm.DWord),
		asm.JEq.Imm(asm.R0, 0, free),
		asm.LoadMem(asm.R1, regLine, owner, asm.DWord),
		asm.JNE.Reg(asm.R1, regKey, next),
		asm.Mov.Reg(asm.R1, asm.R0),
		asm.Xor.Reg(asm.R1, regMark),
		asm.RSh.Imm(asm.R1, countBits),
		asm.JNE.Imm(asm.R1, 0, next),
		asm.Mov.Reg(asm.R1, asm.R0),
		asm.Mov.Reg(asm.R2, asm.R0),
		asm.Add.Reg(asm.R2, regSize),
		swapIfEqual(count),
		asm.JEq.Reg(asm.R0, asm.R1, "done"),
		asm.Ja.Label(next),
	)
	p.label(free)
	p.add(
		asm.Mov.Reg(asm.R2, regMark),
		asm.Add.Reg(asm.R2, regSize),
		swapIfEqual(count),
		asm.JNE.Imm(asm.R0, 0, next),
		asm.StoreMem(regLine, owner, regKey, asm.DWord),
		asm.Ja.Label("done"),
	)
	p.label(next)
}

// swapIfEqual stores R2 in a word of regLine if that equals R0, and leaves the old value in R0.
func swapIfEqual(offset int16) asm.Instruction {
	swap := asm.CmpXchg.Mem(regLine, asm.R2, asm.DWord, offset)
	// Without this, cilium/ebpf v0.22 encodes every atomic instruction as an addition.
	swap.Constant = unix.BPF_CMPXCHG
	return swap
}
