package tcx

import (
	"errors"
	"fmt"
	"math"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"
)

// Tap is the program on one device. The link is never pinned, so it ends with this process.
type Tap struct {
	directory *Directory
	table     *ebpf.Map
	link      link.Link
}

// probe finds out whether this kernel has TCX, and whether this process may use it.
func probe() error {
	empty, err := ebpf.NewProgram(&ebpf.ProgramSpec{
		Type: ebpf.SchedCLS, Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, tcxNext), asm.Return()},
	})
	if errors.Is(err, unix.EPERM) {
		return errors.New("loading an eBPF program needs root, or CAP_BPF and CAP_NET_ADMIN")
	} else if err != nil {
		return fmt.Errorf("the kernel does not load eBPF programs: %w", err)
	}
	defer empty.Close()
	// Only a kernel with TCX gets as far as looking for the device.
	attached, err := link.AttachTCX(link.TCXOptions{Interface: math.MaxInt32, Program: empty, Attach: ebpf.AttachTCXIngress})
	switch {
	case err == nil:
		return attached.Close()
	case errors.Is(err, unix.ENODEV):
		return nil
	case errors.Is(err, ebpf.ErrNotSupported), errors.Is(err, unix.EINVAL):
		return errors.New("the kernel has no TCX, which came with Linux 6.6")
	default:
		return fmt.Errorf("trying TCX: %w", err)
	}
}

func (d *Directory) load() (*ebpf.Map, *ebpf.Program, error) {
	table, err := newMemory("huddle_sent", tableSize)
	if err != nil {
		return nil, nil, err
	}
	program, err := loadProgram(assemble(d.seed, d.memory.FD(), table.FD()))
	if err != nil {
		table.Close()
		return nil, nil, err
	}
	return table, program, nil
}

// Attach starts to count what enters a device, or what leaves it. The program goes ahead of any
// that are there, since each may end the chain.
func (d *Directory) Attach(device int, leaving bool) (*Tap, error) {
	table, program, err := d.load()
	if err != nil {
		return nil, err
	}
	defer program.Close()
	hook := ebpf.AttachTCXIngress
	if leaving {
		hook = ebpf.AttachTCXEgress
	}
	attached, err := link.AttachTCX(link.TCXOptions{Interface: device, Program: program, Attach: hook, Anchor: link.Head()})
	if err != nil {
		table.Close()
		return nil, fmt.Errorf("attaching the eBPF program: %w", err)
	}
	return &Tap{directory: d, table: table, link: attached}, nil
}

// Device returns the index of the device, or 0 once that has gone or the link was detached.
func (t *Tap) Device() int {
	info, err := t.link.Info()
	if err != nil || info.TCX() == nil {
		return 0
	}
	return int(info.TCX().Ifindex)
}

var emptyTable [tableSize]byte

// Collect empties the table into sink. The table is mapped only meanwhile, so that it does not show
// both as the kernel's memory and as this process's.
func (t *Tap) Collect(sink Sink) error {
	// A copy costs far less than a mapping, and is enough to tell that a tap was silent.
	if copied := &t.directory.copied; t.table.Lookup(uint32(0), copied[:]) == nil && *copied == emptyTable {
		return nil
	}
	table, err := newView(t.table)
	if err != nil {
		return err
	}
	t.directory.collect(table.words(), sink)
	return table.close()
}

// Close detaches the program and collects the last counts. They are complete, because the kernel
// waits for programs that are still running.
func (t *Tap) Close(sink Sink) error {
	return errors.Join(t.link.Close(), t.Collect(sink), t.table.Close())
}
