package capture

import (
	"errors"
	"fmt"
	"os"
	"sync"

	"golang.org/x/sys/unix"

	"huddle/hwmodel"
)

// sockets is the gopacket backend. Each tap has a ring, which is read when a block fills and at each
// drain, so a tap that sends little never wakes this process.
type sockets struct {
	*directory
	devices  devices
	counters map[*socketCounter]struct{}
}

func openSockets() (backend, error) {
	probe, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	if errors.Is(err, unix.EPERM) {
		return nil, errors.New("packet sockets need root or CAP_NET_RAW")
	} else if err != nil {
		return nil, fmt.Errorf("opening a packet socket: %w", err)
	}
	unix.Close(probe)
	devices, err := openDevices()
	if err != nil {
		return nil, err
	}
	return &sockets{newDirectory(), devices, map[*socketCounter]struct{}{}}, nil
}

func (s *sockets) attach(tap Tap) (counter, error) {
	device, err := s.devices.find(tap.Device)
	if err != nil {
		return nil, err
	}
	ring, err := openRing(device, tap.Reversed)
	if err != nil {
		return nil, err
	}
	waker, err := pollable(ring.socket)
	if err != nil {
		ring.packets.Close()
		return nil, fmt.Errorf("waiting for frames: %w", err)
	}
	c := &socketCounter{owner: s, device: tap.Device, waker: waker, ring: ring, tally: newTally()}
	s.counters[c] = struct{}{}
	c.reader = startReader(c.readWhenWoken)
	return c, nil
}

// pollable gives Go's poller a copy of the socket.
func pollable(socket int) (*os.File, error) {
	if err := unix.SetNonblock(socket, true); err != nil {
		return nil, err
	}
	duplicate, err := unix.FcntlInt(uintptr(socket), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(duplicate), "packet socket"), nil
}

// know first counts the waiting frames, by the addresses that were known when they were sent.
func (s *sockets) know(added, removed Addresses) {
	for c := range s.counters {
		c.read()
	}
	s.directory.know(added, removed)
}

func (s *sockets) close() error { return s.devices.close() }

type socketCounter struct {
	owner  *sockets
	device string
	waker  *os.File
	reader reader

	mu    sync.Mutex
	ring  *ring
	tally *tally
}

// readWhenWoken ends when the waker is closed or fails.
func (c *socketCounter) readWhenWoken() {
	if waker, err := c.waker.SyscallConn(); err == nil {
		_ = waker.Read(func(uintptr) (done bool) {
			c.read()
			return false
		})
	}
}

func (c *socketCounter) read() {
	c.mu.Lock()
	defer c.mu.Unlock()
	vms := c.owner.directory
	vms.mu.RLock()
	defer vms.mu.RUnlock()
	c.ring.read(func(headers []byte, size hwmodel.Bytes) { c.tally.count(vms, headers, size) })
}

func (c *socketCounter) attached() bool {
	return c.reader.running() && c.owner.devices.has(c.device, c.ring.device())
}

func (c *socketCounter) collect(sent *Sent) error {
	c.read()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.tally.moveTo(sent)
	dropped, err := c.ring.dropped()
	sent.DroppedFrames += dropped
	return err
}

func (c *socketCounter) detach(sent *Sent) error {
	delete(c.owner.counters, c)
	defer c.ring.packets.Close()
	err := c.waker.Close()
	c.reader.wait()
	return errors.Join(err, c.collect(sent))
}
