package capture

import (
	"sync"

	"github.com/gopacket/gopacket"

	"huddle/hwmodel"
)

// Source delivers the frames that one guest NIC sends. A frame's data may be its headers alone:
// what counts is CaptureInfo.Length. Any error from a read ends the source.
type Source interface {
	gopacket.ZeroCopyPacketDataSource
	// Close is called once, perhaps during a read, which it must bring to an end.
	Close()
}

// FromSources returns a gopacket engine that reads each tap from the Source that open gives for its
// device. A source that has ended is opened again by the next Watch.
func FromSources(open func(device string) (Source, error)) Engine {
	return newWatcher(engineGopacket, &sources{directory: newDirectory(), open: open})
}

type sources struct {
	*directory
	open func(device string) (Source, error)
}

func (s *sources) attach(tap Tap) (counter, error) {
	source, err := s.open(tap.Device)
	if err != nil {
		return nil, err
	}
	c := &sourceCounter{source: source, tally: newTally()}
	c.reader = startReader(func() { c.read(s.directory) })
	return c, nil
}

func (*sources) close() error { return nil }

type sourceCounter struct {
	source Source
	reader reader

	mu    sync.Mutex
	tally *tally
}

func (c *sourceCounter) read(vms *directory) {
	for {
		headers, info, err := c.source.ZeroCopyReadPacketData()
		if err != nil {
			return
		}
		if info.Length <= 0 {
			continue
		}
		c.mu.Lock()
		vms.mu.RLock()
		c.tally.count(vms, headers, hwmodel.Bytes(info.Length))
		vms.mu.RUnlock()
		c.mu.Unlock()
	}
}

func (c *sourceCounter) attached() bool { return c.reader.running() }

func (c *sourceCounter) collect(sent *Sent) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.tally.moveTo(sent)
	return nil
}

func (c *sourceCounter) detach(sent *Sent) error {
	c.source.Close()
	c.reader.wait()
	return c.collect(sent)
}
