package fake

import (
	"encoding/binary"
	"fmt"
	"io"
	"slices"
	"sync"

	"github.com/gopacket/gopacket"

	"huddle/hwmodel"
	"huddle/internal/fake/protocol"
)

const (
	// maxFrame lets a trace of terabytes play in seconds.
	maxFrame = 1 << 30
	// headerLength covers Ethernet, IPv4 and UDP.
	headerLength = 14 + 20 + 8
)

// outbox holds what a guest has sent and no tap has read. It goes where the guest goes, so nothing
// is lost, and has one entry for each destination, so it is bounded.
type outbox struct {
	ready   sync.Cond
	waiting []*guest
	bytes   map[*guest]hwmodel.Bytes
}

func (o *outbox) put(to *guest, bytes hwmodel.Bytes) {
	if o.bytes == nil {
		o.bytes = map[*guest]hwmodel.Bytes{}
	}
	if o.bytes[to] == 0 {
		o.waiting = append(o.waiting, to)
	}
	o.bytes[to] = o.bytes[to].Plus(bytes)
	o.ready.Broadcast()
}

// take gives each destination a frame in turn.
func (o *outbox) take() (to *guest, length hwmodel.Bytes) {
	to, o.waiting = o.waiting[0], o.waiting[1:]
	length = min(o.bytes[to], maxFrame)
	if o.bytes[to] -= length; o.bytes[to] > 0 {
		o.waiting = append(o.waiting, to)
	} else {
		delete(o.bytes, to)
	}
	return to, length
}

// Send has src send bytes to dst from its first NIC. It reports false, and sends nothing, if either
// is unknown or src is not running.
func (c *Cluster) Send(src, dst hwmodel.VMID, bytes hwmodel.Bytes) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	from, to := c.guests[src], c.guests[dst]
	if from == nil || to == nil || !slices.ContainsFunc(from.copies, (*domain).executes) {
		return false
	}
	if bytes > 0 {
		from.outbox.put(to, bytes)
	}
	return true
}

// Unread is the bytes that guests have sent and no tap has read yet.
func (c *Cluster) Unread() (unread hwmodel.Bytes) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, g := range c.inOrder {
		for _, bytes := range g.outbox.bytes {
			unread = unread.Plus(bytes)
		}
	}
	return unread
}

type tap struct {
	domain *domain
	// first is set for the guest's first NIC. The others are silent.
	first  bool
	closed bool
	header [headerLength]byte
}

func (d *driver) OpenTap(device string) (Tap, error) {
	t, err := d.openTap(device)
	if err != nil {
		return nil, err
	}
	return t, nil
}

func (d *driver) openTap(device string) (*tap, error) {
	d.cluster.mu.Lock()
	defer d.cluster.mu.Unlock()
	for _, dom := range d.host.copies {
		for i, nic := range dom.nics {
			if nic.Device == device {
				return &tap{domain: dom, first: i == 0}, nil
			}
		}
	}
	return nil, fmt.Errorf("%s has no device %q", d.host.Name, device)
}

func (t *tap) ZeroCopyReadPacketData() ([]byte, gopacket.CaptureInfo, error) {
	g := t.domain.guest
	g.outbox.ready.L.Lock()
	defer g.outbox.ready.L.Unlock()
	if !t.await() {
		return nil, gopacket.CaptureInfo{}, io.EOF
	}
	to, length := g.outbox.take()
	writeHeader(&t.header, g, to, length)
	return protocol.Frame{Header: t.header[:], Length: length}.Packet()
}

// await reports whether a frame is ready, or else that none ever will be. The caller holds the lock.
func (t *tap) await() bool {
	g := t.domain.guest
	for !t.closed && slices.Contains(g.copies, t.domain) {
		if t.first && t.domain == g.copies[0] && len(g.outbox.waiting) > 0 {
			return true
		}
		g.outbox.ready.Wait()
	}
	return false
}

func (t *tap) Close() {
	ready := &t.domain.guest.outbox.ready
	ready.L.Lock()
	defer ready.L.Unlock()
	t.closed = true
	ready.Broadcast()
}

func writeHeader(header *[headerLength]byte, from, to *guest, length hwmodel.Bytes) {
	const discardPort = 9
	*header = [headerLength]byte{12: 0x08, 14: 0x45, 22: 64, 23: 17, 35: discardPort, 37: discardPort}
	copy(header[0:], to.MACs[0][:])
	copy(header[6:], from.MACs[0][:])
	ip, udp := header[14:34], header[34:]
	total := uint16(min(max(length, headerLength)-14, 0xffff))
	binary.BigEndian.PutUint16(ip[2:], total)
	source, destination := from.ip.As4(), to.ip.As4()
	copy(ip[12:], source[:])
	copy(ip[16:], destination[:])
	var sum uint32
	for i := 0; i < len(ip); i += 2 {
		sum += uint32(binary.BigEndian.Uint16(ip[i:]))
	}
	sum = sum>>16 + sum&0xffff
	binary.BigEndian.PutUint16(ip[10:], ^uint16(sum+sum>>16))
	binary.BigEndian.PutUint16(udp[4:], total-20)
}
