package agent

import (
	"os"
	"runtime"
	"runtime/debug"
	"syscall"
	"time"

	"huddle/capture"
)

// timerSlack is how late the kernel may end a sleep.
const timerSlack = 2 * time.Millisecond

// economise fits Go's runtime to a process that mostly sleeps. The operator's GOGC and GOMAXPROCS stand.
func economise(engine capture.Engine) {
	// Memory is for the guests, and the agent makes little garbage.
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(25)
	}
	// With eBPF no frame comes here. A large host's other processors would only look for work and hold
	// memory. With just one, the collector falls behind and the heap peaks higher.
	if os.Getenv("GOMAXPROCS") == "" && engine.Name() == "ebpf" {
		runtime.GOMAXPROCS(min(runtime.GOMAXPROCS(0), 2))
	}
	// While anything runs, the runtime's monitor thread wakes every 20 µs, which is half of an idle
	// agent's wake-ups. Slack is all that slows it. A failure, as in a build with cgo, costs only those.
	_, _, _ = syscall.AllThreadsSyscall(syscall.SYS_PRCTL, syscall.PR_SET_TIMERSLACK, uintptr(timerSlack), 0)
}
