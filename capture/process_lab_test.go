//go:build lab

package capture

import (
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"huddle/hwmodel"
)

var buildHuddle = sync.OnceValues(func() ([]byte, error) {
	return exec.Command("go", "build", "-o", inScratch("huddle"), "huddle/cmd/huddle").CombinedOutput()
})

func huddleBinary(t testing.TB) string {
	if inGuest() {
		return "/bin/huddle"
	}
	if output, err := buildHuddle(); err != nil {
		t.Fatalf("building huddle: %v\n%s", err, output)
	}
	return inScratch("huddle")
}

// process is a child, in a group of its own, whose output goes to files.
type process struct {
	*exec.Cmd
	t        testing.TB
	out, log string
}

// asNobody runs a process as a user without rights other than these.
func asNobody(capabilities []uintptr) syscall.SysProcAttr {
	return syscall.SysProcAttr{Credential: &syscall.Credential{Uid: 65534, Gid: 65534}, AmbientCaps: capabilities}
}

func launch(t testing.TB, as syscall.SysProcAttr, program string, args ...string) *process {
	name := inScratch(newName())
	p := &process{Cmd: exec.Command(program, args...), t: t, out: name + ".out", log: name + ".log"}
	out, err := os.Create(p.out)
	must(t, err)
	defer out.Close()
	log, err := os.Create(p.log)
	must(t, err)
	defer log.Close()
	as.Setpgid = true
	p.Stdout, p.Stderr, p.SysProcAttr = out, log, &as
	must(t, p.Start())
	t.Cleanup(func() {
		if p.ProcessState == nil {
			_ = unix.Kill(-p.Process.Pid, unix.SIGKILL)
			_ = p.Wait()
		}
	})
	return p
}

func readText(t testing.TB, path string) string {
	text, err := os.ReadFile(path)
	must(t, err)
	return string(text)
}

func (p *process) stdout() string { return readText(p.t, p.out) }
func (p *process) stderr() string { return readText(p.t, p.log) }

func (p *process) await(words string) {
	p.t.Helper()
	eventually(p.t, p.Path+" says "+words, func() bool {
		if strings.Contains(p.stdout()+p.stderr(), words) {
			return true
		}
		if strings.Contains(readText(p.t, fmt.Sprintf("/proc/%d/status", p.Process.Pid)), "zombie") {
			p.t.Fatalf("%s ended:\n%s%s", p.Path, p.stdout(), p.stderr())
		}
		return false
	})
}

// stop returns the exit status.
func (p *process) stop(signal unix.Signal) int {
	must(p.t, p.Process.Signal(signal))
	_ = p.Wait()
	return p.ProcessState.ExitCode()
}

// cpu is the time used so far by the process and its children.
func (p *process) cpu() time.Duration {
	pid := p.Process.Pid
	total := processCPU(p.t, pid)
	for child := range strings.FieldsSeq(p.children()) {
		total += processCPU(p.t, int(number(p.t, child)))
	}
	return total
}

func (p *process) children() string {
	return readText(p.t, fmt.Sprintf("/proc/%d/task/%[1]d/children", p.Process.Pid))
}

func processCPU(t testing.TB, pid int) time.Duration {
	// This is how clock_getcpuclockid makes a process's clock.
	return readClock(t, int32(^pid<<3|2))
}

func readClock(t testing.TB, clock int32) time.Duration {
	var now unix.Timespec
	must(t, unix.ClockGettime(clock, &now))
	return time.Duration(now.Nano())
}

func number(t testing.TB, text string) int64 {
	t.Helper()
	value, err := strconv.ParseInt(text, 10, 64)
	must(t, err)
	return value
}

// writeCluster describes that many VMs, named vm0 and so on.
func writeCluster(t testing.TB, vms int) string {
	text := fmt.Appendf(nil, "[[host]]\nname = 'h'\ncores = %d\nmemory = '%[1]dGiB'\n", vms)
	for n := range vms {
		text = fmt.Appendf(text, "[[vm]]\nname = 'vm%d'\nhost = 'h'\nvcpus = 1\nmemory = '1GiB'\nmac = '%s'\n", n, vmMAC(n))
	}
	path := inScratch(newName() + ".toml")
	must(t, os.WriteFile(path, text, 0o644))
	return path
}

// startCapture runs 'huddle capture' for vm0 of a small cluster.
func startCapture(t testing.TB, device string, capabilities []uintptr, flags ...string) *process {
	return launch(t, asNobody(capabilities), huddleBinary(t),
		append([]string{"capture", "--interface", device, "--vm", "vm0", "--cluster", writeCluster(t, 100)}, flags...)...)
}

// traced adds up the rows of a trace.
func traced(t testing.TB, trace string) (total hwmodel.Bytes) {
	for _, row := range strings.Fields(trace)[1:] {
		total += hwmodel.Bytes(number(t, row[strings.LastIndex(row, ",")+1:]))
	}
	return total
}
