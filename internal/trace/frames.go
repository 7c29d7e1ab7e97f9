package trace

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"huddle/capture"
	"huddle/hwmodel"
)

// frameSource makes a row of each frame in a packet capture that went from one VM to another.
type frameSource struct {
	frames *capture.FileReader
	vms    *directory
	owners map[hwmodel.MAC]hwmodel.VMIndex

	number, read, strangers, groups int64
	latest                          time.Time
	firstStranger                   hwmodel.MAC
}

func newFrameSource(content io.Reader, vms *directory, cluster *hwmodel.Cluster) (*frameSource, error) {
	frames, err := capture.NewFileReader(content)
	if err != nil {
		return nil, err
	}
	f := &frameSource{frames: frames, vms: vms, owners: map[hwmodel.MAC]hwmodel.VMIndex{}}
	if cluster != nil {
		for v, vm := range cluster.VMs() {
			for _, mac := range vm.MACs {
				f.owners[mac] = hwmodel.VMIndex(v)
			}
		}
	}
	return f, nil
}

func (f *frameSource) start() error { return nil }

func (f *frameSource) dated() bool { return true }

func (f *frameSource) place(int) string {
	if f.number == 0 {
		return ""
	}
	return fmt.Sprintf("packet %d", f.number)
}

func (f *frameSource) next(rows []Row) (int, error) { return 1, f.one(&rows[0]) }

func (f *frameSource) one(row *Row) error {
	for {
		frame, err := f.frames.Next()
		if f.number = frame.Number; err != nil {
			return err
		}
		if len(f.owners) == 0 && len(f.vms.names) > 0 {
			f.number = 0
			return errors.New("a packet capture knows VMs by their addresses, and no [[vm]] in the cluster file has a mac")
		}
		f.read++
		if isGroup(frame.Dst) || isGroup(frame.Src) {
			f.groups++
			continue
		}
		if row.Src, err = f.owner(frame.Src); err != nil {
			return err
		}
		if row.Dst, err = f.owner(frame.Dst); err != nil {
			return err
		}
		if row.Src == unknownVM || row.Dst == unknownVM {
			f.strangers++
			continue
		}
		// Captures from several queues or interfaces step back in time a little.
		if frame.Time.After(f.latest) {
			f.latest = frame.Time
		}
		row.Time, row.Bytes = f.latest, frame.Length
		return nil
	}
}

func isGroup(mac hwmodel.MAC) bool { return mac[0]&1 != 0 }

// owner makes each address a VM of its own if there is no cluster.
func (f *frameSource) owner(mac hwmodel.MAC) (hwmodel.VMIndex, error) {
	if vm, known := f.owners[mac]; known {
		return vm, nil
	}
	if !f.vms.open {
		if f.strangers == 0 {
			f.firstStranger = mac
		}
		return unknownVM, nil
	}
	vm, err := f.vms.find([]byte(mac.String()))
	if err != nil {
		return vm, fmt.Errorf("%v %w", mac, err)
	}
	f.owners[mac] = vm
	return vm, nil
}

func (f *frameSource) warnings() []string {
	var reasons []string
	if f.strangers > 0 {
		reasons = append(reasons, fmt.Sprintf("%d with an address that is no VM's, such as %v", f.strangers, f.firstStranger))
	}
	if f.groups > 0 {
		reasons = append(reasons, fmt.Sprintf("%d broadcast or multicast", f.groups))
	}
	if skipped := f.frames.Skipped(); skipped > 0 {
		reasons = append(reasons, fmt.Sprintf("%d with no Ethernet addresses", skipped))
	}
	if reasons == nil {
		return nil
	}
	return []string{fmt.Sprintf("packets left out, of %d: %s", f.read+f.frames.Skipped(), strings.Join(reasons, "; "))}
}
