//go:build lab

package packaging

import (
	"debug/elf"
	"path/filepath"
	"strings"
	"testing"

	"huddle/internal/release"
)

// makePackages leaves out the release's flags, with which every library would be compiled anew.
func makePackages(t *testing.T, dir string, settings ...string) {
	run(t, append([]string{"make", "-C", "..", "package", "DIST=" + dir, "ARCHES=amd64", "RELEASE_FLAGS="}, settings...)...)
}

func wantInstalled(t *testing.T, listing string) {
	t.Helper()
	for _, path := range []string{
		"bin/huddle", "lib/systemd/system/huddle-agent.service", "lib/systemd/system/huddle-brain.service", "lib/sysusers.d/huddle.conf",
		"share/doc/huddle/examples/agent.toml", "share/doc/huddle/examples/brain.toml", "share/doc/huddle/docs/getting-started.md",
		"share/man/man1/huddle.1.gz", "share/man/man1/huddle-store-copy.1.gz",
		"share/bash-completion/completions/huddle", "/_huddle", "share/fish/vendor_completions.d/huddle.fish",
	} {
		if !strings.Contains(listing+"\n", path+"\n") {
			t.Errorf("%s is not among:\n%s", path, listing)
		}
	}
}

func TestLabEachPackageHoldsAStaticBinaryAndAllThatGoesWithIt(t *testing.T) {
	dist := t.TempDir()
	makePackages(t, dist, "ARCHES=amd64 arm64")
	for arch, want := range map[string]struct {
		rpmArch string
		machine elf.Machine
	}{"amd64": {"x86_64", elf.EM_X86_64}, "arm64": {"aarch64", elf.EM_AARCH64}} {
		unpacked := t.TempDir()
		wantInstalled(t, run(t, "dpkg-deb", "--vextract", filepath.Join(dist, "huddle_"+release.Version+"_"+arch+".deb"), unpacked))
		wantInstalled(t, run(t, "rpm", "--query", "--list", "--package", filepath.Join(dist, "huddle-"+release.Version+"-1."+want.rpmArch+".rpm")))
		binary, err := elf.Open(filepath.Join(unpacked, "usr/bin/huddle"))
		if err != nil {
			t.Fatal(err)
		}
		if binary.Machine != want.machine || binary.Section(".interp") != nil {
			t.Errorf("the binary for %s is for %v, or is not static", arch, binary.Machine)
		}
		binary.Close()
	}
}

func TestLabUninstallUndoesInstall(t *testing.T) {
	root := t.TempDir()
	run(t, "make", "-C", "..", "install", "DESTDIR="+root, "PREFIX=/opt/huddle")
	wantInstalled(t, run(t, "find", root))
	run(t, "grep", "^ExecStart=/opt/huddle/bin/huddle agent", root+"/opt/huddle/lib/systemd/system/huddle-agent.service")
	run(t, "grep", "-F", "(../examples/brain.toml)", root+"/opt/huddle/share/doc/huddle/docs/configuration.md")
	run(t, "env", "-C", t.TempDir(), root+"/opt/huddle/bin/huddle", "demo", "--duration", "3s")
	run(t, "make", "-C", "..", "uninstall", "DESTDIR="+root, "PREFIX=/opt/huddle")
	if left := run(t, "find", root, "-type", "f"); left != "" {
		t.Errorf("left behind:\n%s", left)
	}
}
