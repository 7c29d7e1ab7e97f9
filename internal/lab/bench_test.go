//go:build lab

package lab_test

import (
	"fmt"
	"strings"
	"syscall"
	"testing"
	"time"

	"huddle/internal/drivertest"
	"huddle/internal/lab"
	"huddle/migrate/libvirt"
)

func cpuTime(b *testing.B, work func()) time.Duration {
	var before, after syscall.Rusage
	must(b, syscall.Getrusage(syscall.RUSAGE_SELF, &before))
	work()
	must(b, syscall.Getrusage(syscall.RUSAGE_SELF, &after))
	return time.Duration(after.Utime.Nano() + after.Stime.Nano() - before.Utime.Nano() - before.Stime.Nano())
}

// BenchmarkListing200Domains gives the CPU that the libvirt driver takes on a full, quiet host,
// at the agent's usual interval and for long enough to count the routine rereading of each domain's XML.
func BenchmarkListing200Domains(b *testing.B) {
	const domains, polls, interval = 200, 9, 10 * time.Second
	l := sharedLab(b)
	host := l.Hosts[0]
	var create, destroy []string
	for n := range domains {
		create = append(create, "create --paused "+l.File(b, fmt.Sprintf(`<domain type="qemu"><name>idle-%d</name><memory unit="MiB">8</memory>
			<os><type machine="pc">hvm</type></os><devices><controller type="usb" model="none"/><memballoon model="none"/>
			<interface type="bridge"><source bridge=%q/><model type="virtio"/><rom enabled="no"/></interface></devices></domain>`, n, lab.Bridge)))
		destroy = append(destroy, fmt.Sprint("destroy idle-", n))
	}
	defer func() { _, _ = host.TryVirsh(strings.Join(destroy, ";")) }()
	for _, command := range create {
		host.Virsh(b, command)
	}
	look := func(driver drivertest.Host) {
		_, err := driver.Host(b.Context())
		must(b, err)
		listed, err := driver.Domains(b.Context())
		if must(b, err); len(listed) != domains {
			b.Fatalf("listed %d domains", len(listed))
		}
	}
	for b.Loop() {
		driver := driverFor(b, host, libvirt.Config{})
		first, again := cpuTime(b, func() { look(driver) }), cpuTime(b, func() { look(driver) })
		steady := cpuTime(b, func() {
			for range polls {
				time.Sleep(interval)
				look(driver)
			}
		})
		b.ReportMetric(float64(first)/float64(again), "uncached/cached")
		b.ReportMetric(100*float64(steady)/float64(polls*interval), "%core")
	}
}
