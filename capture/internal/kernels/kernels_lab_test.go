//go:build lab

// Package kernels runs capture's lab tests in emulated guests, on Debian's kernels. It is apart from
// them because it downloads the kernels, and their namespace has no network.
package kernels

import (
	"bufio"
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
)

// everywhere are the tests that need no TCX for their gopacket half.
var everywhere = []string{
	"TestLabEnginesPassTheSuite", "TestLabGSOFramesCountWhole", "TestLabForwardedFramesCountOnceAndArriveUnchanged",
	"TestLabTapsComeAndGo", "TestGuestOpenVSwitchPorts", "TestGuestVLANDevices", "TestGuestBandwidthLimitsStillBite",
}

func TestLabDebianKernels(t *testing.T) {
	programs := t.TempDir()
	run(t, "go", "test", "-c", "-tags", "lab", "-o", filepath.Join(programs, "capture.test"), "huddle/capture")
	run(t, "go", "build", "-o", filepath.Join(programs, "huddle"), "huddle/cmd/huddle")
	for _, kernel := range []struct {
		name, metapackage, skip string
		tests                   []string
	}{
		{"6.1", "linux-image-cloud-amd64", "./ebpf", []string{"TestGuestWithoutTCXFallsBackAndSaysWhy", "TestLabFullRingCountsItsDropsAndRecovers"}},
		{"6.12", "linux-image-6.12-cloud-amd64", "", []string{"TestLabEnginesAgreeWithEachOtherAndTheDevice", "TestLabCommandTracesWithCapabilitiesAlone"}},
	} {
		t.Run(kernel.name, func(t *testing.T) {
			t.Parallel()
			dir, tests := t.TempDir(), slices.Concat(kernel.tests, everywhere)
			run(t, "bash", "testdata/image.sh", dir, kernel.metapackage, programs)
			console := boot(t, dir, "-test.v -test.run=^("+strings.Join(tests, "|")+")$ -test.skip="+kernel.skip)
			for _, test := range tests {
				if !strings.Contains(console, "--- PASS: "+test+" (") {
					t.Errorf("%s did not pass", test)
				}
			}
			if t.Failed() {
				t.Log(console)
			}
		})
	}
}

func run(t *testing.T, program string, args ...string) {
	t.Helper()
	command := exec.CommandContext(t.Context(), program, args...)
	command.Env = append(os.Environ(), "CGO_ENABLED=0")
	if output, err := command.CombinedOutput(); err != nil {
		t.Fatalf("%v: %v\n%s", command, err, output)
	}
}

// boot returns what the guest printed until its tests ended, or it did.
func boot(t *testing.T, dir, testFlags string) string {
	ctx, stop := context.WithTimeout(t.Context(), 15*time.Minute)
	defer stop()
	// The kernel's check of its timer fails on a busy machine.
	qemu := exec.CommandContext(ctx, "qemu-system-x86_64", "-accel", "tcg", "-m", "768", "-nodefaults", "-display", "none",
		"-serial", "stdio", "-no-reboot", "-kernel", filepath.Join(dir, "vmlinuz"), "-initrd", filepath.Join(dir, "initrd"),
		"-append", "console=ttyS0 quiet panic=-1 no_timer_check -- "+testFlags)
	qemu.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	output, err := qemu.StdoutPipe()
	if err != nil {
		t.Fatal(err)
	}
	qemu.Stderr = qemu.Stdout
	if err := qemu.Start(); err != nil {
		t.Fatal(err)
	}
	var console strings.Builder
	for lines := bufio.NewScanner(output); lines.Scan() && lines.Text() != "the tests have ended"; {
		console.WriteString(lines.Text() + "\n")
	}
	stop()
	_ = qemu.Wait()
	return console.String()
}
