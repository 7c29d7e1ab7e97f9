package capture

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"

	"huddle/hwmodel"
)

// backend is one way to count frames. The watcher makes one call at a time to it and its counters.
type backend interface {
	attach(tap Tap) (counter, error)
	know(added, removed Addresses)
	// drained follows the collection of every counter. It says if the counts are less exact than they should be.
	drained() error
	close() error
}

// counter counts what one tap sends.
type counter interface {
	// attached is false once the device has gone or another has taken its name.
	attached() bool
	// collect moves the counts so far into sent. If it fails, they stay for the next call.
	collect(sent *Sent) error
	// detach stops counting, moves the last counts into sent and frees the counter.
	detach(sent *Sent) error
}

// attachPatience bounds the time that one Watch spends attaching. The kernel waits out an RCU grace period
// for each tap, holding the lock on all network devices, so attaching in parallel would be no quicker.
const attachPatience = 500 * time.Millisecond

var errClosed = errors.New("capture is closed")

// watcher is the Engine: it keeps a backend's counters in step with the taps.
type watcher struct {
	name string

	mu       sync.Mutex
	backend  backend // nil once closed
	counters map[Tap]counter
	pending  map[Tap]*Sent
	// failure is what went wrong in detaching, kept for the next Drain.
	failure error
}

func newWatcher(name string, backend backend) *watcher {
	return &watcher{name: name, backend: backend, counters: map[Tap]counter{}, pending: map[Tap]*Sent{}}
}

func (w *watcher) Name() string { return w.name }

func (w *watcher) Watch(taps []Tap) map[string]error {
	w.mu.Lock()
	defer w.mu.Unlock()
	failed := map[string]error{}
	wanted := make(map[string]Tap, len(taps))
	for _, tap := range taps {
		if first, taken := wanted[tap.Device]; !taken {
			wanted[tap.Device] = tap
		} else if first != tap {
			failed[tap.Device] = fmt.Errorf("listed for both %s and %s; counted for the first", first.VM, tap.VM)
		}
	}
	for tap, counter := range w.counters {
		if wanted[tap.Device] != tap || !counter.attached() {
			w.detach(tap)
		}
	}
	var spent time.Duration
	for device, tap := range wanted {
		if w.counters[tap] != nil {
			continue
		}
		if spent >= attachPatience {
			failed[device] = ErrPostponed
			continue
		}
		began := time.Now()
		if err := w.attach(tap); err != nil {
			failed[device] = err
		} else {
			// Failures are not timed, or enough of them would postpone each other for ever.
			spent += time.Since(began)
		}
	}
	return failed
}

func (w *watcher) attach(tap Tap) error {
	if w.backend == nil {
		return errClosed
	}
	counter, err := w.backend.attach(tap)
	if err == nil {
		w.counters[tap] = counter
	}
	return err
}

func (w *watcher) detach(tap Tap) {
	if err := w.counters[tap].detach(w.sentBy(tap)); err != nil {
		w.failure = fmt.Errorf("leaving %s: %w", tap.Device, err)
	}
	delete(w.counters, tap)
}

func (w *watcher) sentBy(tap Tap) *Sent {
	if w.pending[tap] == nil {
		w.pending[tap] = &Sent{Tap: tap}
	}
	return w.pending[tap]
}

func (w *watcher) Know(added, removed Addresses) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.backend != nil {
		w.backend.know(added.onWire(), removed.onWire())
	}
}

func (w *watcher) Drain() ([]Sent, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	failure := w.failure
	w.failure = nil
	for tap, counter := range w.counters {
		if err := counter.collect(w.sentBy(tap)); err != nil {
			failure = fmt.Errorf("reading the counts of %s: %w", tap.Device, err)
		}
	}
	if w.backend != nil {
		failure = errors.Join(failure, w.backend.drained())
	}
	var all []Sent
	for _, sent := range w.pending {
		if len(sent.Direct) > 0 || len(sent.Routed) > 0 || sent.Other > 0 || sent.DroppedFrames > 0 {
			all = append(all, *sent)
		}
	}
	clear(w.pending)
	slices.SortFunc(all, func(a, b Sent) int {
		return cmp.Or(cmp.Compare(a.Tap.Device, b.Tap.Device), cmp.Compare(a.Tap.VM, b.Tap.VM))
	})
	return all, failure
}

func (w *watcher) Close() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.backend == nil {
		return nil
	}
	for tap := range w.counters {
		w.detach(tap)
	}
	err := errors.Join(w.failure, w.backend.close())
	w.backend, w.failure = nil, nil
	return err
}

func (s *Sent) addDirect(to hwmodel.MAC, size hwmodel.Bytes) {
	if s.Direct == nil {
		s.Direct = map[hwmodel.MAC]hwmodel.Bytes{}
	}
	s.Direct[to] = s.Direct[to].Plus(size)
}

func (s *Sent) addRouted(to netip.Addr, size hwmodel.Bytes) {
	if s.Routed == nil {
		s.Routed = map[netip.Addr]hwmodel.Bytes{}
	}
	s.Routed[to] = s.Routed[to].Plus(size)
}

// onWire gives the addresses in the form in which packets carry them.
func (a Addresses) onWire() Addresses {
	ips := make([]netip.Addr, 0, len(a.IPs))
	for _, ip := range a.IPs {
		if ip.IsValid() {
			ips = append(ips, ip.Unmap().WithZone(""))
		}
	}
	return Addresses{a.MACs, ips}
}
