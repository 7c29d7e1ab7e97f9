package capture

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// sweepPause is how long frames gather in the rings of busy taps. A ring lasts that long at three
// million frames a second.
const sweepPause = 2 * time.Millisecond

// sockets is the gopacket backend: a ring for each tap, and one goroutine that reads them all.
//
// A quiet tap waits in epoll and costs nothing. Its first frame takes it out of epoll, so that the
// guest does not pay for a wake-up with each frame, and it is swept at intervals until it is quiet again.
type sockets struct {
	*directory
	devices devices
	epoll   int
	// stop is an eventfd that ends the goroutine, which then closes stopped.
	stop    int
	stopped chan struct{}

	mu       sync.Mutex
	counters map[int]*socketCounter // by socket
	busy     map[*socketCounter]struct{}
}

func openSockets() (backend, error) {
	probe, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	if errors.Is(err, unix.EPERM) {
		return nil, errors.New("packet sockets need root or CAP_NET_RAW")
	} else if err != nil {
		return nil, fmt.Errorf("opening a packet socket: %w", err)
	}
	unix.Close(probe)

	s := &sockets{
		directory: newDirectory(),
		stopped:   make(chan struct{}),
		counters:  map[int]*socketCounter{},
		busy:      map[*socketCounter]struct{}{},
	}
	if s.devices, err = openDevices(); err != nil {
		return nil, err
	}
	var epollErr, stopErr error
	s.epoll, epollErr = unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	s.stop, stopErr = unix.Eventfd(0, unix.EFD_CLOEXEC)
	if err := errors.Join(epollErr, stopErr, s.await(s.stop)); err != nil {
		_ = s.release()
		return nil, fmt.Errorf("preparing to wait for frames: %w", err)
	}
	go s.run()
	return s, nil
}

func (s *sockets) await(fd int) error {
	return unix.EpollCtl(s.epoll, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(fd)})
}

func (s *sockets) run() {
	defer close(s.stopped)
	events := make([]unix.EpollEvent, 256)
	for busy := false; ; {
		timeout := -1
		if busy {
			time.Sleep(sweepPause)
			timeout = 0
		}
		// Only a signal makes this fail.
		n, _ := unix.EpollWait(s.epoll, events, timeout)
		ready := events[:max(n, 0)]
		for _, event := range ready {
			if int(event.Fd) == s.stop {
				return
			}
		}
		busy = s.sweep(ready)
	}
}

// sweep reads the busy taps and those that just woke. It reports whether any is still busy.
func (s *sockets) sweep(woken []unix.EpollEvent) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, event := range woken {
		if c := s.counters[int(event.Fd)]; c != nil {
			_ = unix.EpollCtl(s.epoll, unix.EPOLL_CTL_DEL, c.ring.socket, nil)
			s.busy[c] = struct{}{}
		}
	}
	for c := range s.busy {
		if c.read() == 0 && s.await(c.ring.socket) == nil {
			delete(s.busy, c)
		}
	}
	return len(s.busy) > 0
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
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.await(ring.socket); err != nil {
		ring.packets.Close()
		return nil, fmt.Errorf("waiting for frames: %w", err)
	}
	c := &socketCounter{owner: s, device: tap.Device, ring: ring, tally: newTally()}
	s.counters[ring.socket] = c
	return c, nil
}

func (s *sockets) close() error {
	if _, err := unix.Write(s.stop, []byte{1, 0, 0, 0, 0, 0, 0, 0}); err != nil {
		return fmt.Errorf("stopping the reader of frames: %w", err)
	}
	<-s.stopped
	return s.release()
}

func (s *sockets) release() error {
	return errors.Join(unix.Close(s.stop), unix.Close(s.epoll), s.devices.close())
}

// socketCounter is one tap. Its owner's mutex guards the ring and the tally.
type socketCounter struct {
	owner  *sockets
	device string
	ring   *ring
	tally  *tally
}

// read counts the waiting frames, but no more than a ringful, so that a flood cannot hold up other taps.
func (c *socketCounter) read() (frames int) {
	vms := c.owner.directory
	vms.mu.RLock()
	defer vms.mu.RUnlock()
	for ; frames < ringSlots; frames++ {
		headers, size, found := c.ring.next()
		if !found {
			break
		}
		c.tally.count(vms, headers, size)
	}
	return frames
}

func (c *socketCounter) attached() bool { return c.owner.devices.has(c.device, c.ring.device()) }

func (c *socketCounter) collect(sent *Sent) error {
	c.owner.mu.Lock()
	defer c.owner.mu.Unlock()
	c.read()
	c.tally.moveTo(sent)
	dropped, err := c.ring.dropped()
	sent.DroppedFrames += dropped
	return err
}

func (c *socketCounter) detach(sent *Sent) error {
	s := c.owner
	s.mu.Lock()
	delete(s.counters, c.ring.socket)
	delete(s.busy, c)
	_ = unix.EpollCtl(s.epoll, unix.EPOLL_CTL_DEL, c.ring.socket, nil)
	s.mu.Unlock()
	defer c.ring.packets.Close()
	return c.collect(sent)
}
