package capture

import (
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/gopacket/gopacket/layers"

	"huddle/capture/internal/pcapfile"
	"huddle/hwmodel"
)

// errNoEthernet refuses a capture in which no packet says which MAC sent it to which.
var errNoEthernet = errors.New("the capture has no Ethernet addresses")

// Frame is one Ethernet frame of a capture file.
type Frame struct {
	// Number counts the file's packets from 1, as Wireshark does.
	Number   int64
	Time     time.Time
	Src, Dst hwmodel.MAC
	// Length is the frame's size on the wire, however little of it was captured.
	Length hwmodel.Bytes
}

// IsFile reports whether a file that starts with these bytes, four or more, is pcap or pcapng.
func IsFile(start []byte) bool { return pcapfile.Recognise(start) }

// FileReader streams the frames of a pcap or pcapng file, in the file's order and in fixed memory.
type FileReader struct {
	packets       *pcapfile.Reader
	decoder       decoder
	read, skipped int64
	// skippedType is the link type of the last packet that was skipped.
	skippedType uint16
}

// NewFileReader reads a capture, which must not be compressed.
func NewFileReader(in io.Reader) (*FileReader, error) {
	packets, err := pcapfile.NewReader(in)
	if err != nil {
		return nil, err
	}
	// Only pcap names its link type this early. In pcapng, a later interface may still be Ethernet.
	if kind, described := packets.LinkType(); described && !isEthernet(kind) {
		return nil, noEthernet(kind)
	}
	return &FileReader{packets: packets}, nil
}

// Next returns the next frame, or io.EOF after the last. It skips packets without Ethernet
// addresses, and ends with an error if there were no others.
func (r *FileReader) Next() (Frame, error) {
	for {
		packet, err := r.packets.Next()
		switch {
		case errors.Is(err, io.EOF) && r.skipped > 0 && r.skipped == r.read:
			return Frame{}, noEthernet(r.skippedType)
		case errors.Is(err, io.EOF):
			return Frame{}, io.EOF
		case err != nil:
			return Frame{}, fmt.Errorf("packet %d, %w", r.read+1, err)
		}
		r.read++
		if isEthernet(packet.LinkType) && r.decoder.decode(packet.Head) {
			return Frame{r.read, packet.Time, r.decoder.source(), r.decoder.destination(), hwmodel.Bytes(packet.Length)}, nil
		}
		r.skipped++
		r.skippedType = packet.LinkType
	}
}

// Skipped is how many packets so far had no Ethernet addresses.
func (r *FileReader) Skipped() int64 { return r.skipped }

func isEthernet(linkType uint16) bool { return layers.LinkType(linkType) == layers.LinkTypeEthernet }

func noEthernet(linkType uint16) error {
	switch layers.LinkType(linkType) {
	case layers.LinkTypeEthernet:
		return fmt.Errorf("%w: its packets are cut to under %d bytes", errNoEthernet, ethernetSize)
	case layers.LinkTypeLinuxSLL, layers.LinkTypeLinuxSLL2:
		return fmt.Errorf("%w: it is a Linux cooked capture (link type %d); capture on a tap or a bridge, not on \"any\"", errNoEthernet, linkType)
	default:
		return fmt.Errorf("%w: its link type is %d; capture on a tap or a bridge", errNoEthernet, linkType)
	}
}
