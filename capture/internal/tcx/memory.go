package tcx

import (
	"fmt"
	"sync/atomic"
	"unsafe"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

const (
	wordShift = 3
	wordSize  = 1 << wordShift
)

// newMemory makes an array map of one large value, which a program addresses without a helper call.
func newMemory(name string, size uint32) (*ebpf.Map, error) {
	memory, err := ebpf.NewMap(&ebpf.MapSpec{
		Name: name, Type: ebpf.Array, KeySize: 4, ValueSize: size, MaxEntries: 1, Flags: unix.BPF_F_MMAPABLE,
	})
	if err != nil {
		return nil, fmt.Errorf("making map %s: %w", name, err)
	}
	return memory, nil
}

// view is a map's memory, shared with the running program.
type view []byte

func newView(memory *ebpf.Map) (view, error) {
	bytes, err := unix.Mmap(memory.FD(), 0, int(memory.ValueSize()), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return nil, fmt.Errorf("mapping an eBPF map: %w", err)
	}
	return bytes, nil
}

func (v view) words() []atomic.Uint64 {
	return unsafe.Slice((*atomic.Uint64)(unsafe.Pointer(&v[0])), len(v)/wordSize)
}

func (v view) close() error { return unix.Munmap(v) }
