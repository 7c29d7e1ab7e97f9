package doctor

import (
	"strings"
	"testing"
)

func TestCaptureFixSuggestsRightsOnlyWhereTheyHelp(t *testing.T) {
	const rights, withoutEBPF = "CAP_BPF", `capture.engine = "gopacket"`
	for reason, want := range map[string]string{
		"loading an eBPF program needs root, or CAP_BPF and CAP_NET_ADMIN":                  rights,
		"cannot capture with gopacket: packet sockets need root or CAP_NET_RAW":             rights,
		"cannot capture with gopacket: opening a packet socket: address family unsupported": "packet sockets",
		"cannot capture with eBPF: the kernel has no TCX, which came with Linux 6.6":        withoutEBPF,
		"this kernel's verifier refuses Huddle's eBPF program (R0 !read_ok)":                withoutEBPF,
	} {
		if fix := engineFix(reason); !strings.Contains(fix, want) || strings.Contains(fix, rights) != (want == rights) {
			t.Errorf("%s\nhas the fix: %s", reason, fix)
		}
	}
}
