package trace

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"github.com/klauspost/compress/gzip"
	"go.uber.org/goleak"
	"golang.org/x/text/encoding/unicode"
	"pgregory.net/rapid"

	"huddle/hwmodel"
	"huddle/internal/input"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// clusterOf gives the Nth VM the address 02:00:00:00:00:0N.
func clusterOf(names ...string) *hwmodel.Cluster {
	var vms []hwmodel.VM
	for v, name := range names {
		vms = append(vms, hwmodel.VM{ID: hwmodel.VMID(name), Name: name, StartsOn: "h", MACs: []hwmodel.MAC{{2, 5: byte(v)}}})
	}
	cluster, err := hwmodel.NewCluster([]hwmodel.Host{{Name: "h"}}, vms, nil)
	if err != nil {
		panic(err)
	}
	return cluster
}

// spell gives what a reader yields as "time src>dst bytes", with a bar between rows.
func spell(r *Reader, err error) (string, error) {
	if err != nil {
		return "", err
	}
	defer r.Close()
	var rows []string
	for {
		row, err := r.Next()
		if errors.Is(err, io.EOF) {
			return strings.Join(append(rows, r.Warnings()...), " | "), nil
		} else if err != nil {
			return "", err
		}
		rows = append(rows, fmt.Sprintf("%s %s>%s %d", AppendTime(nil, row.Time, r.Dated()), r.vms.names[row.Src], r.vms.names[row.Dst], row.Bytes))
	}
}

func spellText(text string, options Options) (string, error) {
	return spell(NewReader("t.csv", strings.NewReader(text), options))
}

func zipped(text string) string {
	var out bytes.Buffer
	zip := gzip.NewWriter(&out)
	_, _ = zip.Write([]byte(text))
	_ = zip.Close()
	return out.String()
}

func TestATraceReadsTheSameHoweverItWasSaved(t *testing.T) {
	const plain = "time,src,dst,bytes\n0.5,café,db,1234567\n10.833,db,café,2000\n"
	wide, _ := unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(plain, ",", "\t"))
	for name, text := range map[string]string{
		"plain": plain, "gzip": zipped(plain), "two gzips": zipped(plain[:25]) + zipped(plain[25:]), "mark": "\uFEFF" + plain, "UTF-16 in gzip": zipped(wide),
		"code page": strings.ReplaceAll(plain, "é", "\xe9"), "decomposed": strings.Replace(plain, "é", "e\u0301", 1),
		"CRLF": strings.ReplaceAll(plain, "\n", "\r\n"), "CR": strings.ReplaceAll(plain, "\n", "\r"), "no last line end": strings.TrimSpace(plain),
		"German":         "sep=;\nTime;Src;Dst;Bytes\n0,5;café;db;1.234.567\n10,833;db;café;2.000\n",
		"French":         "time;src;dst;bytes\n0,5;café;db;1\u202f234\u00a0567\n10,833;db;café;2 000,0\n",
		"quoted commas":  "time,src,dst,bytes\n\"0,5\",café,db,1234567\n\"10,833\",db,café,2000\n",
		"thousands":      "time,src,dst,bytes\n0.5,café,db,\"1,234,567\"\n10.833,db,café,\"2,000\"\n",
		"exponents":      "time,src,dst,bytes\n5E-01,café,db,1.234567e+06\n10.833000000000002,db,café,2kB\n",
		"padding":        "time, src, dst, bytes,\n 0.5, \"café\" , db\x00,1234567 ,\n10.833,db,café,2000,,\n\x1a",
		"other columns":  "BYTES,note,Destination,Source,Time (s)\n1234567,\"two\nlines, \"\"quoted\"\"\",db,café,0.5\n2000,5\" disk,café,db,10.833\n",
		"title and more": "\"Traffic, by time\n\n,,,\ntime,src,dst,bytes\ns,,,B\n0.5,café,db,1234567\n,,,\n \n# remark\ntime,src,dst,bytes\n10.833,db,café,2000\nTotal,,,1236567\n",
	} {
		for _, cluster := range []*hwmodel.Cluster{nil, clusterOf("db", "café")} {
			if got, err := spellText(text, Options{Cluster: cluster}); got != "0.5 café>db 1234567 | 10.833 db>café 2000" {
				t.Errorf("%s: got %s, %v", name, got, err)
			}
		}
	}
}

func TestDatesAreReadAsSpreadsheetsWriteThem(t *testing.T) {
	for _, date := range []string{
		"2024-03-15T13:05:00Z", "2024-03-15t13:05:00z", "2024-03-15T18:35:00+05:30", "2024-03-15 09:35:00-0330", "2024-03-15 13:05", "2024/3/15 13:05:00.000",
		"3/15/2024 1:05:00\u202fPM", "3/15/24 13:05", "15/03/2024 13:05", "15.03.2024, 13:05:00", "15-Mar-24 13:05", "Friday, March 15, 2024 1:05 pm",
		"15 March 2024 13:05 UTC", "2024-03-15 13:05:00 +0000 UTC",
	} {
		if got, err := spellText("time;src;dst;bytes\n"+date+";a;b;1", Options{}); got != "2024-03-15T13:05:00Z a>b 1" {
			t.Errorf("%s: got %s, %v", date, got, err)
		}
	}
}

func TestWhatIsAmbiguousIsSettledByAnotherRowOrAnOption(t *testing.T) {
	for _, c := range []struct {
		rows    string
		options Options
		want    string
	}{
		{"1/2/2024 12:00 AM;a;b;1\n1/13/2024;a;b;1\n", Options{}, "2024-01-02T00:00:00Z a>b 1 | 2024-01-13T00:00:00Z a>b 1"},
		{"1/2/2024;a;b;1\n13/2/2024;a;b;1\n", Options{}, "2024-02-01T00:00:00Z a>b 1 | 2024-02-13T00:00:00Z a>b 1"},
		{"1/2/2024;a;b;1\n", Options{DateOrder: MonthFirst}, "2024-01-02T00:00:00Z a>b 1"},
		{"1.200;a;b;1\n1.300,5;a;b;1\n", Options{}, "1200 a>b 1 | 1300.5 a>b 1"},
		{"1.200;a;b;1\n1,300;a;b;1\n", Options{}, "1.2 a>b 1 | 1.3 a>b 1"},
		{"-1.5;a;b;1,234\n", Options{DecimalMark: Point}, "-1.5 a>b 1234"},
		{"0;a;b;1.234 MB\n", Options{DecimalMark: Comma}, "0 a>b 1234000000"},
		{"0;a;b;1.234 MB\n1;a;b;1,5 kB\n", Options{}, "0 a>b 1234000000 | 1 a>b 1500"},
		{"0;a;b;1.234 MB\n1;a;b;0.1KiB\n", Options{}, "0 a>b 1234000 | 1 a>b 102"},
		{"0.5;a;b;1,234 MB\n1;a;b;1 234,5 kB\n2;a;b;1,000 B\n", Options{}, "0.5 a>b 1234000000 | 1 a>b 1234500 | 2 a>b 1000"},
		{"1700000000123;a;b;1\n", Options{TimeUnit: time.Millisecond}, "1700000000.123 a>b 1"},
		{"0;\xe1\xe0\xe7\xe0;a;1\n", Options{Cluster: clusterOf("a", "база")}, "0 база>a 1"},
		{"0;a;gone;1\n1;a;a;2\n2;x;a;3\n", Options{Cluster: clusterOf("a"), SkipUnknown: true},
			`1 a>a 2 | rows left out for naming a VM that is not in the cluster: 2, the first for "gone" on line 2`},
	} {
		if got, err := spellText("time;src;dst;bytes\n"+c.rows, c.options); got != c.want {
			t.Errorf("%q: got %s, %v", c.rows, got, err)
		}
	}
}

func TestAFileIsSurveyedToItsEnd(t *testing.T) {
	path := filepath.Join(t.TempDir(), "t")
	text := headerLine + strings.Repeat("01/02/2024,a,b,1\n", 30_000) + "01/13/2024,a,b,1\n"
	if err := os.WriteFile(path, []byte(zipped(text)), 0o600); err != nil {
		t.Fatal(err)
	}
	if got, err := spell(Open(path, Options{})); !strings.HasPrefix(got, "2024-01-02T") {
		t.Errorf("got %.40s, %v", got, err)
	}
}

func TestFaultsAreRefusedWithLineAndCause(t *testing.T) {
	const start = headerLine + "5,a,b,1\n"
	for text, want := range map[string]string{
		"":                                          "line 1: the file is empty",
		"0,a,b,1\n":                                 "line 1: no header",
		"title\ntime,src,bytes\n":                   "line 2: the header has no column dst",
		"time,src,dst,bytes,Bytes\n":                "line 1: the header has two columns named bytes",
		"PK\x03\x04":                                "the file is a workbook",
		start + "\r\n6,a,ghost,1\n":                 `line 4: unknown VM "ghost": add it to the cluster file, or give --skip-unknown`,
		start + "6,a,b,-1\n":                        `line 3: bytes "-1" is negative`,
		start + "6,a,b,1.5\n":                       `line 3: bytes "1.5" is not a whole number`,
		start + "6,a,b,-5 MB\n":                     `line 3: bytes "-5 MB" is negative`,
		start + "6,a,b,1.5 B\n":                     `line 3: bytes "1.5 B" is not a whole number`,
		start + "6,a,b,1.234 MB\n":                  `line 3: bytes "1.234 MB" is ambiguous`,
		start + "6,a,b,99 EiB\n":                    `line 3: bytes "99 EiB" is too large`,
		start + "6,a,b,5 G\n":                       `line 3: bytes "5 G" has an unknown unit`,
		start + "6,a,b,NaN\n":                       `line 3: bytes "NaN" is not a number`,
		start + "1700000000000000,a,b,1\n":          `line 3: time "1700000000000000" is too large for seconds; if it counts microseconds, give --time-unit 1us`,
		start + "1.7e18,a,b,1\n":                    `line 3: time "1.7e18" is too large for seconds; if it counts nanoseconds, give --time-unit 1ns`,
		start + "6,a,b,\n":                          `line 3: bytes "" is not a number`,
		start + "6,a,b,\"1,234\"\n":                 `line 3: bytes "1,234" is ambiguous`,
		start + "6,a,b,1,234\n":                     "line 3: the row has 5 fields",
		start + "6,a,b\n":                           "line 3: the row has 3 fields",
		start + "6,,b,1\n":                          "line 3: src is empty",
		start + "6,a,b,9223372036854775808\n":       `line 3: bytes "9223372036854775808" is too large`,
		start + "6,a,b,9223372036854775807\n":       "line 3: the total of bytes is too large",
		start + "4.9,a,b,1\n":                       "line 3: time runs backwards: 4.9 is earlier than 5 on line 2",
		start + "NaN,a,b,1\n":                       `line 3: time "NaN" is neither`,
		start + "#####,a,b,1\n":                     `line 3: time "#####" is neither`,
		start + "1e30,a,b,1\n":                      `line 3: time "1e30" is too large`,
		start + "2024-01-01,a,b,1\n":                `line 3: time "2024-01-01" is ambiguous: the trace mixes`,
		start + "6,\"a,b,1\n7,a,b,1\n":              "line 3: a quote is never closed",
		start + "6,\xe9,a,1\n":                      "",
		start + "6,\xf1,a,1\n":                      `line 3: src is ambiguous: by code page, it is "ń" or "с"`,
		headerLine + "01/02/2024,a,b,1\n":           `line 2: time "01/02/2024" is ambiguous`,
		headerLine + "2023-02-29,a,b,1\n":           `line 2: time "2023-02-29" is not a real date`,
		headerLine + "13/1/24,a,b,1\n1/14/24,a,b,1": `line 3: time "1/14/24" is not a real date`,
		zipped(start)[:len(zipped(start))-4]:        "line 3: the file is cut short",
	} {
		_, err := spellText(text, Options{Cluster: clusterOf("a", "b", "é", "ń", "с")})
		if want == "" && err != nil || want != "" && (!input.IsWrong(err) || !strings.HasPrefix(err.Error(), "t.csv: "+want)) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

func TestALongLineIsRefusedWithoutBeingHeld(t *testing.T) {
	for _, filler := range []string{"x", "x\n", "\",\"\n"} {
		bomb := zipped(headerLine+"0,\"") + strings.Repeat(zipped(strings.Repeat(filler, 1<<20)), 200)
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := spellText(bomb, Options{})
		runtime.ReadMemStats(&after)
		if err == nil || !strings.Contains(err.Error(), "line 2: ") || !strings.Contains(err.Error(), "limit of 65536 bytes") {
			t.Errorf("%q: got %v", filler, err)
		}
		if taken := after.TotalAlloc - before.TotalAlloc; taken > 10<<20 {
			t.Errorf("%q: it took %d bytes", filler, taken)
		}
	}
}

func TestALineOfJustTheLimitIsRead(t *testing.T) {
	row := "0,a,b,1," + strings.Repeat("x", MaxLine-8)
	if _, err := spellText("time,src,dst,bytes,note\r\n"+strings.Repeat(row+"\r\n", 9)+row+"x", Options{}); err == nil || !strings.Contains(err.Error(), "line 11: the line is longer") {
		t.Errorf("got %v", err)
	}
}

func TestWhatIsWrittenReadsBackTheSame(t *testing.T) {
	name := rapid.StringMatching(`[=+@#a-c"][a-c,;" é]{0,20}[a-c]`)
	rapid.Check(t, func(t *rapid.T) {
		names := rapid.SliceOfNDistinct(name, 1, 80, rapid.ID).Draw(t, "names")
		var text bytes.Buffer
		var want []string
		w, at := NewWriter(&text), time.Unix(rapid.Int64Range(-1e3, 2e9).Draw(t, "start"), 0)
		for _, src := range names {
			at = at.Add(time.Duration(rapid.Int64Range(0, 1e4).Draw(t, "step")) * rapid.SampledFrom([]time.Duration{1, 1e6}).Draw(t, "unit"))
			dst, size := rapid.SampledFrom(names).Draw(t, "dst"), rapid.Int64Range(0, 1e17).Draw(t, "bytes")
			want = append(want, fmt.Sprintf("%s %s>%s %d", AppendTime(nil, at, false), src, dst, size))
			_ = w.Write(at, src, dst, hwmodel.Bytes(size))
		}
		if err := w.Flush(); err != nil || strings.Contains(text.String(), ",\"=") {
			t.Fatalf("%v, or a formula in\n%s", err, &text)
		}
		for _, cluster := range []*hwmodel.Cluster{nil, clusterOf(names...)} {
			if got, err := spellText(text.String(), Options{Cluster: cluster}); got != strings.Join(want, " | ") {
				t.Fatalf("got %s, %v from\n%s", got, err, &text)
			}
		}
	})
}

func TestFramesBetweenVMsBecomeRows(t *testing.T) {
	var file bytes.Buffer
	w := pcapgo.NewWriter(&file)
	err := w.WriteFileHeader(14, layers.LinkTypeEthernet)
	a, b, stranger, everyone := hwmodel.MAC{2}, hwmodel.MAC{2, 5: 1}, hwmodel.MAC{2, 5: 9}, hwmodel.MAC{255, 255, 255, 255, 255, 255}
	for i, f := range []struct {
		second   int64
		src, dst hwmodel.MAC
	}{{5, a, b}, {4, b, a}, {6, a, everyone}, {7, a, stranger}} {
		info := gopacket.CaptureInfo{Timestamp: time.Unix(f.second, 0), CaptureLength: 14, Length: 100 + i}
		err = errors.Join(err, w.WritePacket(info, append(append(f.dst[:], f.src[:]...), 8, 0)))
	}
	if err != nil {
		t.Fatal(err)
	}
	got, err := spellText(zipped(file.String()), Options{Cluster: clusterOf("a", "b")})
	if want := "1970-01-01T00:00:05Z a>b 100 | 1970-01-01T00:00:05Z b>a 101 | " +
		"packets left out, of 4: 1 with an address that is no VM's, such as 02:00:00:00:00:09; 1 broadcast or multicast"; got != want {
		t.Errorf("got %s, %v", got, err)
	}
	if got, err := spellText(file.String(), Options{}); !strings.Contains(got, "02:00:00:00:00:00>02:00:00:00:00:09 103") {
		t.Errorf("with no cluster, got %s, %v", got, err)
	}
}

// The figures are those of the unicast frames that tcpdump lists, or for the two files that it
// refuses, of the packet blocks.
func TestOtherProgramsCapturesAreReadOrRefused(t *testing.T) {
	const dir = "../../../shared/samples/pcaps"
	if _, err := os.Stat(dir); err != nil {
		t.Skip("the sample captures are not here")
	}
	for name, want := range map[string]hwmodel.Bytes{
		"big-endian.pcap": 2072, "ethernet-ipv4.pcap": 35146, "gso-ipv6-vxlan-ipv4.pcap": 7026, "ipv6.pcap": 13058,
		"many-interfaces.pcapng": 15262, "nano-big-endian.pcap": 2198, "qinq.pcapng": 1500, "snaplen-big-endian.pcapng": 684,
		"vlan.pcap": 2440, "vxlan.pcap": 1368, "nano-sll.pcap": 0, "sll2.pcap": 0,
	} {
		r, err := Open(filepath.Join(dir, name), Options{})
		_, err = spell(r, err)
		if want == 0 && (!input.IsWrong(err) || !strings.Contains(err.Error(), "no Ethernet addresses")) || want > 0 && (err != nil || r.total != want) {
			t.Errorf("%s: got %v, or not %d bytes", name, err, want)
		}
	}
}

func FuzzRowsAreInOrderOrRefused(f *testing.F) {
	f.Add("t\ntime;src;dst;bytes\n0,5;a;\"b\n\";1.234\n1.200;a;b;2e3\r\n")
	f.Add(headerLine + "1/2/24 1:05:01.5 PM +0100,a,b,1\n13 Mar 2024,a,b,\"1,000\"\nTotal,,,1\n")
	f.Fuzz(func(t *testing.T, text string) {
		r, err := NewReader("t", strings.NewReader(text), Options{})
		if err == nil {
			defer r.Close()
		}
		for last, count := (Row{}), 0; err == nil; count++ {
			var row Row
			if row, err = r.Next(); err == nil && (row.Bytes < 0 || min(row.Src, row.Dst) < 0 || count > 0 && row.Time.Before(last.Time)) {
				t.Fatalf("%v follows %v", row, last)
			}
			last = row
		}
		if !errors.Is(err, io.EOF) && !input.IsWrong(err) {
			t.Fatal(err)
		}
	})
}

func TestEverySpellingIsFoundAsTheTableGrows(t *testing.T) {
	table := newSpellings()
	text := func(vm hwmodel.VMIndex) []byte { return fmt.Appendf(nil, "%s%d", strings.Repeat("x", int(vm%24)), vm) }
	for vm := range hwmodel.VMIndex(5000) {
		table.add(text(vm), vm)
	}
	for vm := range hwmodel.VMIndex(6000) {
		if got, found := table.find(text(vm)); found != (vm < 5000) || found && got != vm {
			t.Fatalf("%s: got %d, %v", text(vm), got, found)
		}
	}
}
