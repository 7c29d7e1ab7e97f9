//go:build lab

package capture

import (
	"time"

	"huddle/hwmodel"
)

// The lab, for the agent's benchmark. That is outside this package because gossip imports it.

type (
	NIC     = nic
	Process = process
)

var (
	AsNobody     = asNobody
	Eventually   = eventually
	HuddleBinary = huddleBinary
	InScratch    = inScratch
	Launch       = launch
	MadeUpMAC    = madeUpMAC
	Must         = must
	NewTap       = newTap
	ReadText     = readText
	Rights       = rights
	SumOf        = sumOf
	VMAddresses  = vmAddresses
	VMMAC        = vmMAC
)

func (n *nic) Send(to hwmodel.MAC, size int) { n.send(frame{to: to, size: size}) }

func (p *process) CPU() time.Duration { return p.cpu() }
func (p *process) Log() string        { return p.stderr() }
