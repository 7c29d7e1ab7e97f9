package capture

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"huddle/hwmodel"
)

const samples = "../../shared/samples/pcaps"

// layout writes capture files in one byte order.
type layout struct{ binary.AppendByteOrder }

var little, big = layout{binary.LittleEndian}, layout{binary.BigEndian}

func (l layout) words(words ...uint32) (data []byte) {
	for _, word := range words {
		data = l.AppendUint32(data, word)
	}
	return data
}

func (l layout) halves(first, second uint16) []byte {
	return l.AppendUint16(l.AppendUint16(nil, first), second)
}

func (l layout) pcap(magic, linkType uint32, records ...[]byte) []byte {
	return slices.Concat(l.words(magic), l.halves(2, 4), l.words(0, 0, 65535, linkType), slices.Concat(records...))
}

func (l layout) record(seconds, ticks, length uint32, data []byte) []byte {
	return append(l.words(seconds, ticks, uint32(len(data)), length), data...)
}

func (l layout) block(kind uint32, parts ...[]byte) []byte {
	body := slices.Concat(parts...)
	body = append(body, make([]byte, -len(body)&3)...)
	return slices.Concat(l.words(kind, uint32(len(body)+12)), body, l.words(uint32(len(body)+12)))
}

func (l layout) section() []byte {
	return l.block(0x0a0d0d0a, l.words(0x1a2b3c4d), l.halves(1, 0), l.words(0, 0))
}

func (l layout) link(linkType uint16, options ...[]byte) []byte {
	return l.block(1, l.halves(linkType, 0), l.words(20), slices.Concat(options...))
}

func (l layout) resolution(value byte) []byte { return append(l.halves(9, 1), value, 0, 0, 0) }

func (l layout) packet(link uint32, ticks uint64, length uint32, data []byte) []byte {
	return l.block(6, l.words(link, uint32(ticks>>32), uint32(ticks), uint32(len(data)), length), data)
}

var captured = frame{from: vmMAC(1), to: vmMAC(2), size: 90}.bytes()

func frameAt(number, seconds, nanoseconds int64, length hwmodel.Bytes) Frame {
	return Frame{number, time.Unix(seconds, nanoseconds), vmMAC(1), vmMAC(2), length}
}

func readFrames(in io.Reader) (frames []Frame, skipped int64, err error) {
	reader, err := NewFileReader(in)
	if err != nil {
		return nil, 0, err
	}
	for {
		next, err := reader.Next()
		if errors.Is(err, io.EOF) {
			return frames, reader.Skipped(), nil
		} else if err != nil {
			return frames, reader.Skipped(), err
		}
		frames = append(frames, next)
	}
}

func mixedPcapng() []byte {
	return slices.Concat(
		little.section(), little.link(113), little.packet(0, 1, 90, captured),
		little.link(1), little.block(4, make([]byte, 50)), little.packet(1, 5_000_007, 1500, captured[:15]),
		little.packet(1, 5_000_008, 1500, captured[:13]),
		big.section(), big.link(1, big.resolution(0x80|20), big.halves(14, 8), big.words(0, 100)), big.link(1, big.resolution(0)),
		big.packet(0, 3<<20+1<<19, 90, captured), big.block(3, big.words(90), captured[:20]),
		big.block(2, big.halves(1, 7), big.words(0, 200, 90, 90), captured),
	)
}

func TestFilesGiveTimesAddressesAndWholeLengths(t *testing.T) {
	for name, test := range map[string]struct {
		file    []byte
		want    []Frame
		skipped int64
	}{
		"microseconds": {file: little.pcap(0xa1b2c3d4, 1, little.record(5, 7, 65000, captured)), want: []Frame{frameAt(1, 5, 7000, 65000)}},
		"nanoseconds":  {file: big.pcap(0xa1b23c4d, 1, big.record(1<<31, 7, 90, captured)), want: []Frame{frameAt(1, 1<<31, 7, 90)}},
		"checksums":    {file: big.pcap(0xa1b2c3d4, 0x2400_0001, big.record(5, 0, 90, captured)), want: []Frame{frameAt(1, 5, 0, 90)}},
		"no packets":   {file: little.pcap(0xa1b2c3d4, 1)},
		"mixed pcapng": {file: mixedPcapng(), skipped: 2, want: []Frame{
			frameAt(2, 5, 7000, 1500), frameAt(4, 103, 5e8, 90), frameAt(5, 103, 5e8, 90), frameAt(6, 200, 0, 90),
		}},
	} {
		got, skipped, err := readFrames(bytes.NewReader(test.file))
		if diff := cmp.Diff(test.want, got); diff != "" || err != nil || skipped != test.skipped || !IsFile(test.file[:4]) {
			t.Errorf("%s: %v, %d skipped (-want +got):\n%s", name, err, skipped, diff)
		}
	}
}

func TestBadFilesAreRefusedWithTheCause(t *testing.T) {
	good := little.record(5, 7, 90, captured)
	start := slices.Concat(little.section(), little.link(1))
	for want, file := range map[string][]byte{
		"not a pcap":           []byte("time,src,dst,bytes\n"),
		"not a pcap or pcapng": nil,
		"no Ethernet addresses: it is a Linux cooked": little.pcap(0xa1b2c3d4, 276),
		"no Ethernet addresses: its link type is 101": slices.Concat(little.section(), little.link(101), little.packet(0, 1, 90, captured)),
		"no Ethernet addresses: its packets are cut":  little.pcap(0xa1b2c3d4, 1, little.record(5, 7, 90, captured[:8])),
		"header: the file is cut short":               little.pcap(0xa1b2c3d4, 1)[:20],
		"packet 2, at byte 130: the file is cut":      little.pcap(0xa1b2c3d4, 1, good, good[:100]),
		"claims 90 bytes of a packet of 20":           little.pcap(0xa1b2c3d4, 1, little.record(5, 7, 20, captured)),
		"of a packet of 4294967295":                   little.pcap(0xa1b2c3d4, 1, little.record(5, 7, 1<<32-1, captured)),
		"interface 1, which is not described":         slices.Concat(start, little.packet(1, 1, 90, captured)),
		"cannot be 0 bytes long":                      slices.Concat(start, little.words(6, 0, 0)),
		"two lengths differ":                          slices.Concat(start, little.words(5, 12, 16)),
		"shorter than its contents":                   slices.Concat(start, little.block(6, little.words(0, 0, 0, 90, 90)), start),
		"impossibly fine":                             slices.Concat(start, little.link(1, little.resolution(64))),
		"after 9999":                                  slices.Concat(start, little.packet(0, 1<<63, 90, captured)),
		"more than 65536 interfaces":                  slices.Concat(start, bytes.Repeat(little.link(1), 1<<16)),
	} {
		_, _, err := readFrames(bytes.NewReader(file))
		if err == nil || !strings.Contains(err.Error(), want) || errors.Is(err, errNoEthernet) != strings.HasPrefix(want, "no Ethernet") {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

type zeros struct{}

func (zeros) Read(p []byte) (int, error) { clear(p); return len(p), nil }

func TestHugePacketIsNotHeldInMemory(t *testing.T) {
	const size = 256 << 20
	header := little.pcap(0xa1b2c3d4, 1, little.words(5, 0, size, size))
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	frames, _, err := readFrames(io.MultiReader(bytes.NewReader(header), io.LimitReader(zeros{}, size)))
	runtime.ReadMemStats(&after)
	if grown := after.TotalAlloc - before.TotalAlloc; err != nil || len(frames) != 1 || grown > 1<<20 {
		t.Errorf("%v, %d frames, %d bytes allocated", err, len(frames), grown)
	}
}

func FuzzFileReader(f *testing.F) {
	f.Add(mixedPcapng())
	f.Add(little.pcap(0xa1b2c3d4, 1, little.record(5, 7, 90, captured)))
	f.Fuzz(func(t *testing.T, file []byte) {
		frames, _, _ := readFrames(bytes.NewReader(file))
		for _, got := range frames {
			if got.Length < ethernetSize || !bytes.Contains(file, append(got.Dst[:], got.Src[:]...)) {
				t.Errorf("%+v is not in the file", got)
			}
		}
	})
}

func TestSamplesReadAsGopacketReadsThem(t *testing.T) {
	paths, _ := filepath.Glob(samples + "/*.pcap*")
	if len(paths) == 0 {
		t.Skip("no sample captures in", samples)
	}
	for _, path := range paths {
		file, err := os.ReadFile(path)
		must(t, err)
		want := readWithPcapgo(t, file)
		got, _, err := readFrames(bytes.NewReader(file))
		if diff := cmp.Diff(want, got); diff != "" || (want == nil) != errors.Is(err, errNoEthernet) || want != nil && err != nil {
			t.Errorf("%s: %v (-want +got):\n%s", path, err, diff)
		}
	}
}

func readWithPcapgo(t *testing.T, file []byte) (frames []Frame) {
	var source gopacket.PacketDataSource
	var linkType layers.LinkType
	if classic, err := pcapgo.NewReader(bytes.NewReader(file)); err == nil {
		source, linkType = classic, classic.LinkType()
	} else {
		source, err = pcapgo.NewNgReader(bytes.NewReader(file), pcapgo.NgReaderOptions{WantMixedLinkType: true})
		must(t, err)
	}
	for number := int64(1); ; number++ {
		data, info, err := source.ReadPacketData()
		if errors.Is(err, io.EOF) {
			return frames
		}
		must(t, err)
		if len(info.AncillaryData) > 0 {
			linkType = info.AncillaryData[0].(layers.LinkType)
		}
		if linkType == layers.LinkTypeEthernet {
			frames = append(frames, Frame{number, info.Timestamp, hwmodel.MAC(data[6:]), hwmodel.MAC(data), hwmodel.Bytes(info.Length)})
		}
	}
}
