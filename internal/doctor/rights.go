package doctor

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"huddle/internal/wire"
)

var captureCapabilities = map[string]uintptr{
	"cap_bpf": unix.CAP_BPF, "cap_net_admin": unix.CAP_NET_ADMIN, "cap_net_raw": unix.CAP_NET_RAW, "cap_sys_admin": unix.CAP_SYS_ADMIN,
}

// unit is what systemd says of a service, drop-ins included.
type unit map[string]string

// unitOf gives nil unless systemd has a service that runs with this very config.
func unitOf(ctx context.Context, name, configPath string) unit {
	out, _ := exec.CommandContext(ctx, "systemctl", "show", "--property=User,AmbientCapabilities,ExecStart", name).Output()
	u := unit{}
	for line := range strings.Lines(string(out)) {
		key, value, _ := strings.Cut(strings.TrimSpace(line), "=")
		u[key] = value
	}
	config, _ := os.Stat(configPath)
	if slices.ContainsFunc(strings.Fields(u["ExecStart"]), func(word string) bool {
		named, err := os.Stat(strings.TrimPrefix(word, "--config="))
		return err == nil && os.SameFile(named, config)
	}) {
		return u
	}
	return nil
}

func (u unit) rights() (*syscall.SysProcAttr, error) {
	account, err := user.Lookup(u["User"])
	if err != nil {
		return nil, err
	}
	groups, err := account.GroupIds()
	if err != nil {
		return nil, err
	}
	var ids []uint32
	for _, text := range append([]string{account.Uid, account.Gid}, groups...) {
		id, err := strconv.ParseUint(text, 10, 32)
		if err != nil {
			return nil, err
		}
		ids = append(ids, uint32(id))
	}
	rights := &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: ids[0], Gid: ids[1], Groups: ids[2:]}}
	for name := range strings.FieldsSeq(u["AmbientCapabilities"]) {
		if capability, ok := captureCapabilities[name]; ok {
			rights.AmbientCaps = append(rights.AmbientCaps, capability)
		}
	}
	return rights, nil
}

// withServiceRights makes checks whose outcome depends on who asks. Root could do what the service
// cannot, so root has them made by a process with the service's user, groups and capabilities.
func (e examination) withServiceRights(ctx context.Context, role wire.Role, path string, checks []Check, direct func() []Finding) []Finding {
	if os.Geteuid() != 0 {
		return direct()
	}
	name := fmt.Sprintf("huddle-%s.service", role)
	service := unitOf(ctx, name, path)
	if service["User"] == "" || service["User"] == "root" {
		return direct()
	}
	rights, err := service.rights()
	if err != nil {
		return []Finding{Config.failed(fmt.Sprintf("the user of %s: %v", name, err), "run 'systemd-sysusers'")}
	}
	if rights.Credential.Uid == 0 {
		return direct()
	}
	args := []string{"doctor", "--json", "--config", path, "--only", string(Config)}
	for _, check := range checks {
		if e.wants(check) {
			args = append(args, "--only", string(check))
		}
	}
	child := exec.CommandContext(ctx, "/proc/self/exe", args...)
	child.SysProcAttr = rights
	out, err := child.Output()
	var report Report
	if json.Unmarshal(out, &report) != nil {
		return append(direct(), Config.warning(fmt.Sprintf("checked with root's rights, not those of %s: %v", name, err),
			"start the service, and read 'journalctl -u "+name+"'"))
	}
	for i, finding := range report.Findings {
		if finding.Verdict == Failed {
			report.Findings[i].Detail = fmt.Sprintf("as %s: %s", service["User"], finding.Detail)
		}
	}
	return report.Findings
}
