package tcx

import (
	"strconv"

	"github.com/cilium/ebpf/asm"
	"golang.org/x/sys/unix"
)

// tcxNext hands the frame, unchanged, to the next program and then to the qdisc's filters.
const tcxNext = -1

// R0 to R2 are scratch. R6 to R9 outlast a helper call.
const (
	regPlace = asm.R3 // regLine's offset, then that of a key found there
	regLine  = asm.R4 // the bucket or group that is being searched
	regHash  = asm.R5
	regSKB   = asm.R6
	regSize  = asm.R7
	regKey   = asm.R8
	regIP    = asm.R9 // the IP header's offset, then its destination's key
	// regMark takes over once the frame has been read. It holds the mark of a slot's count.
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
	p.add(asm.Mov.Reg(regMark, regHash), asm.LSh.Imm(regMark, markShift), asm.Ja.Label("unknown"))

	p.label("routed")
	p.add(asm.Mov.Reg(regKey, regIP))
	p.label("known")
	// This changes nothing, but the verifier forgets the place's bounds, and checks the rest once instead of for each.
	p.add(asm.Xor.Reg(regPlace, regHash), asm.Xor.Reg(regPlace, regHash))
	p.add(asm.Mov.Reg(regMark, regPlace), asm.RSh.Imm(regMark, wordShift), asm.LSh.Imm(regMark, markShift))
	p.count(0, knownSize, knownGroups, wordSize, p.tryKnownSlot)
	p.label("unknown")
	p.count(knownSize, unknownSize, unknownGroups, 2*wordSize, p.tryUnknownSlot)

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

// pickLine points regLine at width bytes, out of a map's size bytes at offset.
func (p *program) pickLine(memory int, offset uint32, size, width, shift int32) {
	p.add(
		asm.Mov.Reg(regPlace, regHash),
		asm.RSh.Imm(regPlace, shift),
		asm.And.Imm(regPlace, size-width),
		asm.LoadMapValue(regLine, memory, offset),
		asm.Add.Reg(regLine, regPlace),
	)
}

// lookUp sets regHash for a key. If the directory holds it, it sets regPlace and jumps.
func (p *program) lookUp(key asm.Register, found string) {
	p.mix(regHash, key)
	for _, shift := range bucketShifts {
		p.pickLine(p.directory, 0, directorySize, lineSize, shift)
		for i := range int16(bucketKeys) {
			p.add(asm.LoadMem(asm.R0, regLine, i*wordSize, asm.DWord), asm.JEq.Reg(asm.R0, key, found), asm.Add.Imm(regPlace, wordSize))
		}
	}
}

// count adds the frame to a slot of a region and ends the program, or goes on if there is no room.
func (p *program) count(offset uint32, size int32, groups int, slotSize int16, try func(slot int16, next string)) {
	for range groups {
		p.pickLine(p.table, offset, size, groupSlots*int32(slotSize), 40)
		for i := range int16(groupSlots) {
			next := p.newLabel()
			try(i*slotSize, next)
			p.label(next)
		}
		p.add(constant(asm.R0, multiplier), asm.Mul.Reg(regHash, asm.R0))
	}
}

func (p *program) tryKnownSlot(slot int16, next string) {
	free := p.newLabel()
	p.add(asm.LoadMem(asm.R0, regLine, slot, asm.DWord), asm.Mov.Reg(asm.R2, regMark), asm.JEq.Imm(asm.R0, 0, free))
	p.checkMark(next)
	p.label(free)
	p.addSize(slot)
	p.add(asm.JEq.Reg(asm.R0, asm.R1, "done"))
}

func (p *program) tryUnknownSlot(slot int16, next string) {
	owner, free := slot+wordSize, p.newLabel()
	p.add(
		asm.LoadMem(asm.R0, regLine, slot, asm.DWord),
		asm.Mov.Reg(asm.R2, regMark),
		asm.JEq.Imm(asm.R0, 0, free),
		asm.LoadMem(asm.R1, regLine, owner, asm.DWord),
		asm.JNE.Reg(asm.R1, regKey, next),
	)
	p.checkMark(next)
	p.addSize(slot)
	p.add(asm.JEq.Reg(asm.R0, asm.R1, "done"), asm.Ja.Label(next))
	p.label(free)
	p.addSize(slot)
	p.add(asm.JNE.Imm(asm.R0, 0, next), asm.StoreMem(regLine, owner, regKey, asm.DWord), asm.Ja.Label("done"))
}

// checkMark jumps unless the count in R0 has the mark in R2 and is not full. It leaves the count in R2.
func (p *program) checkMark(wrong string) {
	p.add(asm.Xor.Reg(asm.R2, asm.R0), asm.RSh.Imm(asm.R2, countBits), asm.JNE.Imm(asm.R2, 0, wrong), asm.Mov.Reg(asm.R2, asm.R0))
}

// addSize stores R2 plus the frame's size in a slot that still holds R0. If it did, R0 equals R1.
func (p *program) addSize(slot int16) {
	swap := asm.CmpXchg.Mem(regLine, asm.R2, asm.DWord, slot)
	// Without this, cilium/ebpf v0.22 encodes every atomic instruction as an addition.
	swap.Constant = unix.BPF_CMPXCHG
	p.add(asm.Mov.Reg(asm.R1, asm.R0), asm.Add.Reg(asm.R2, regSize), swap)
}
