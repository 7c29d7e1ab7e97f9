package tcx

import (
	"encoding/binary"

	"github.com/cilium/ebpf/asm"
	"golang.org/x/sys/unix"
)

// Offsets in the kernel's struct __sk_buff.
const (
	skbLen         = 0
	skbVLANPresent = 20
	skbData        = 76
	skbDataEnd     = 80
)

const (
	ethernetSize = 14
	tagSize      = 4
	maxTags      = 2
	// These are where the destination lies in an IP header.
	ipv4Destination = 16
	ipv6Destination = 24
	// buffer is the stack's room for what is copied out of a frame.
	buffer = -16
)

// etherType is what the program loads from a frame of that type.
func etherType(kind uint16) int32 {
	return int32(binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, kind)))
}

// readEthernet sets regSKB, regSize and regKey.
func (p *program) readEthernet() {
	p.add(
		asm.Mov.Reg(regSKB, asm.R1),
		// The kernel has taken the outer VLAN tag off, but the guest sent it.
		asm.LoadMem(regSize, regSKB, skbVLANPresent, asm.Word),
		asm.Mul.Imm(regSize, tagSize),
		asm.LoadMem(asm.R0, regSKB, skbLen, asm.Word),
		asm.Add.Reg(regSize, asm.R0),
	)
	p.findEthernet("other")
	p.add(
		asm.LoadMem(asm.R0, asm.R1, 0, asm.Byte),
		asm.JSet.Imm(asm.R0, 1, "other"),
		asm.LoadMem(regKey, asm.R1, 4, asm.Half),
		asm.LSh.Imm(regKey, 32),
		asm.LoadMem(asm.R0, asm.R1, 0, asm.Word),
		asm.Or.Reg(regKey, asm.R0),
		asm.LSh.Imm(regKey, kindBits),
		asm.Or.Imm(regKey, macKind),
	)
}

// findEthernet points R1 at the Ethernet header, R3 past it, and R2 at the end of what a pointer reaches.
func (p *program) findEthernet(missing string) {
	p.add(
		asm.LoadMem(asm.R1, regSKB, skbData, asm.Word),
		asm.LoadMem(asm.R2, regSKB, skbDataEnd, asm.Word),
		asm.Mov.Reg(asm.R3, asm.R1),
		asm.Add.Imm(asm.R3, ethernetSize),
		asm.JGT.Reg(asm.R3, asm.R2, missing),
	)
}

// readIP sets regIP to the key of the destination, or jumps to "stranger".
func (p *program) readIP() {
	p.findEthernet("stranger")
	p.add(
		asm.LoadMem(asm.R0, asm.R1, ethernetSize-2, asm.Half),
		asm.Add.Imm(asm.R3, ipv4Destination+4),
		asm.JGT.Reg(asm.R3, asm.R2, "copy"),
		asm.LoadMem(regIP, asm.R1, ethernetSize+ipv4Destination, asm.Word),
		asm.JEq.Imm(asm.R0, etherType(unix.ETH_P_IP), "has IPv4"),
		asm.JNE.Imm(asm.R0, etherType(unix.ETH_P_IPV6), "copy"),
		asm.Mov.Reg(asm.R3, asm.R1),
		asm.Add.Imm(asm.R3, ethernetSize+ipv6Destination+16),
		asm.JGT.Reg(asm.R3, asm.R2, "copy"),
		asm.LoadMem(regIP, asm.R1, ethernetSize+ipv6Destination, asm.DWord),
		asm.LoadMem(asm.R2, asm.R1, ethernetSize+ipv6Destination+8, asm.DWord),
		asm.Ja.Label("has IPv6"),
	)
	p.label("copy")
	p.add(
		// Without CAP_PERFMON, the verifier of Linux 7.3 lets a program read only stack that it wrote itself.
		asm.Mov.Imm(regIP, 0),
		asm.StoreMem(asm.RFP, buffer, regIP, asm.DWord),
		asm.StoreMem(asm.RFP, buffer+8, regIP, asm.DWord),
		asm.Mov.Imm(regIP, ethernetSize),
	)
	for range maxTags {
		tagged := p.newLabel()
		p.add(
			asm.JEq.Imm(asm.R0, etherType(unix.ETH_P_8021Q), tagged),
			asm.JNE.Imm(asm.R0, etherType(unix.ETH_P_8021AD), "untagged"),
		)
		p.label(tagged)
		p.copyOut(tagSize-2, 2)
		p.add(asm.LoadMem(asm.R0, asm.RFP, buffer, asm.Half), asm.Add.Imm(regIP, tagSize))
	}
	p.label("untagged")
	p.add(
		asm.JEq.Imm(asm.R0, etherType(unix.ETH_P_IP), "IPv4"),
		asm.JNE.Imm(asm.R0, etherType(unix.ETH_P_IPV6), "stranger"),
	)
	p.copyOut(ipv6Destination, 16)
	p.add(asm.LoadMem(regIP, asm.RFP, buffer, asm.DWord), asm.LoadMem(asm.R2, asm.RFP, buffer+8, asm.DWord))
	p.label("has IPv6")
	p.mix(regHash, regIP)
	p.add(asm.Xor.Reg(regHash, asm.R2))
	p.mix(regIP, regHash)
	p.add(asm.Or.Imm(regIP, ipv6Kind), asm.Ja.Label("has IP"))

	p.label("IPv4")
	p.copyOut(ipv4Destination, 4)
	p.add(asm.LoadMem(regIP, asm.RFP, buffer, asm.Word))
	p.label("has IPv4")
	p.add(asm.LSh.Imm(regIP, kindBits), asm.Or.Imm(regIP, ipv4Kind))
	p.label("has IP")
}

// copyOut copies to the buffer from an offset past regIP. This is the slow way, for inner tags and
// for headers that a guest has had the kernel put beyond the reach of a pointer.
func (p *program) copyOut(offset, size int32) {
	p.add(
		asm.Mov.Reg(asm.R1, regSKB),
		asm.Mov.Reg(asm.R2, regIP),
		asm.Add.Imm(asm.R2, offset),
		asm.Mov.Reg(asm.R3, asm.RFP),
		asm.Add.Imm(asm.R3, buffer),
		asm.Mov.Imm(asm.R4, size),
		asm.FnSkbLoadBytes.Call(),
		asm.JNE.Imm(asm.R0, 0, "stranger"),
	)
}
