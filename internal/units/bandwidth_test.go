package units

import (
	"strings"
	"testing"
)

func TestABandwidthIsInBytesAndNeverTakenFromBits(t *testing.T) {
	for text, want := range map[string]Bandwidth{"100MiB": 100 << 20, "125 MB/s": 125e6, "100mb": 100e6, "2000000": 2e6} {
		var got Bandwidth
		if err := got.UnmarshalTOML(text); err != nil || got != want {
			t.Errorf("%q: got %v, %v", text, got, err)
		}
	}
	for _, text := range []string{"100Mb", "1 Gb/s", "1Gib", "1Gbit", "100Mbps", "10 Gbit/s"} {
		if err := new(Bandwidth).UnmarshalTOML(text); err == nil || !strings.Contains(err.Error(), "in bits") {
			t.Errorf("%q: got %v", text, err)
		}
	}
}
