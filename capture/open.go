package capture

import "fmt"

const (
	engineAuto     = "auto"
	engineEBPF     = "ebpf"
	engineGopacket = "gopacket"
)

// CheckEngine says whether Open knows the name.
func CheckEngine(name string) error {
	if name != engineAuto && name != engineEBPF && name != engineGopacket {
		return fmt.Errorf("%q is not a capture engine; choose auto, ebpf or gopacket", name)
	}
	return nil
}

// Open starts the engine "ebpf" or "gopacket". With "auto" it takes eBPF where the kernel and the
// process's rights allow; otherwise it takes gopacket, and fallback says why.
func Open(name string) (engine Engine, fallback string, err error) {
	if err := CheckEngine(name); err != nil {
		return nil, "", err
	}
	if name != engineGopacket {
		kernel, err := openKernel()
		if err == nil {
			return newWatcher(engineEBPF, kernel), "", nil
		}
		if name == engineEBPF {
			return nil, "", fmt.Errorf("cannot capture with eBPF: %w", err)
		}
		fallback = err.Error()
	}
	sockets, err := openSockets()
	switch {
	case err == nil:
		return newWatcher(engineGopacket, sockets), fallback, nil
	case fallback != "":
		return nil, "", fmt.Errorf("cannot capture with eBPF (%s), nor with gopacket: %w", fallback, err)
	default:
		return nil, "", fmt.Errorf("cannot capture with gopacket: %w", err)
	}
}
