//go:build lab

package lab_test

import (
	"os"
	"sync"
	"testing"

	"huddle/internal/lab"
)

// One lab serves every test, which leaves its hosts empty. A run that needs none starts none.
var (
	running  *lab.Lab
	startLab = sync.OnceValue(func() (err error) {
		running, err = lab.Start()
		return err
	})
)

func TestMain(m *testing.M) {
	status := m.Run()
	if running != nil {
		running.Close()
	}
	os.Exit(status)
}

func sharedLab(t testing.TB) *lab.Lab {
	t.Helper()
	must(t, startLab())
	t.Cleanup(func() {
		if t.Failed() {
			for _, host := range running.Hosts {
				logTail(t, "libvirtd of "+host.Name, host.Libvirtd)
			}
		}
	})
	return running
}

func logTail(t testing.TB, name string, process *lab.Process) {
	const shown = 2500
	text := process.Log()
	t.Logf("%s:\n%s", name, text[max(0, len(text)-shown):])
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
