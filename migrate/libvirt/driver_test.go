package libvirt

import (
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	rpc "github.com/digitalocean/go-libvirt"

	"huddle/hwmodel"
	"huddle/migrate"
)

func TestAWrongConfigNamesItsKey(t *testing.T) {
	for key, config := range map[string]Config{
		"":             {Transport: "ssh", SSHUser: "root", SSHKey: "/k", SharedPaths: []string{"/srv"}, MoveManaged: []string{"ovirt"}},
		"transport":    {Transport: "ext"},
		"port":         {Port: 65536},
		"ssh_user":     {Transport: "ssh", SSHUser: "-x"},
		"ssh_key":      {SSHKey: "/k"},
		"pki_path":     {PKIPath: "pki"},
		"socket":       {Socket: "sock"},
		"shared_paths": {SharedPaths: []string{"/srv/.."}},
		"shared_pools": {SharedPools: []string{""}},
		"move_managed": {MoveManaged: []string{"vmware"}},
	} {
		if got, err := config.Validate(); got != key || (err == nil) != (key == "") {
			t.Errorf("%+v: key %q, %v; want the key %q", config, got, err, key)
		}
	}
}

func TestURIsComeFromTheConfigAndACheckedAddress(t *testing.T) {
	for _, test := range []struct {
		config        Config
		address, want string
	}{
		{Config{}, "kvm2", "qemu+tls://kvm2/system tcp://kvm2"},
		{Config{Transport: "tcp"}, "2001:db8::2", "qemu+tcp://[2001:db8::2]/system tcp://[2001:db8::2]"},
		{Config{Port: 99, PKIPath: "/a b&c"}, "2001:db8::2", "qemu+tls://[2001:db8::2]:99/system?pkipath=%2Fa%20b%26c tcp://[2001:db8::2]"},
		{Config{Transport: "ssh", SSHUser: "ops", SSHKey: "/k"}, "kvm2", "qemu+ssh://ops@kvm2/system?keyfile=%2Fk&no_tty=1 tcp://kvm2"},
		{Config{}, "kvm2/system?no_verify=1", " "},
	} {
		if daemon, stream, err := test.config.uris(test.address); daemon+" "+stream != test.want || (err != nil) != (daemon == "") {
			t.Errorf("%s: %s %s, %v; want %s", test.address, daemon, stream, err, test.want)
		}
	}
}

func TestAMigrationIsNeverPostCopyOrUnsafe(t *testing.T) {
	const always = rpc.MigrateLive | rpc.MigratePeer2peer | rpc.MigrateAbortOnError
	if flags := migrationFlags(false, migrate.Options{}); flags != always {
		t.Errorf("transient: %b", flags)
	}
	if flags := migrationFlags(true, migrate.Options{AutoConverge: true, Encrypt: true}); flags != always|
		rpc.MigratePersistDest|rpc.MigrateUndefineSource|rpc.MigrateAutoConverge|rpc.MigrateTLS {
		t.Errorf("persistent, with every option: %b", flags)
	}
}

func TestASmallBandwidthIsStillACap(t *testing.T) {
	for bytes, want := range map[hwmodel.Bytes]uint64{0: 0, 1: 1, 125e6: 119} {
		if got := param[uint64](migrationParams("", migrate.Options{Bandwidth: bytes}), rpc.MigrateParamBandwidth); got != want {
			t.Errorf("%d bytes a second gives %d MiB, want %d", bytes, got, want)
		}
	}
}

func TestOnlyAPauseWithNoJobBeforeAndAfterIsStranded(t *testing.T) {
	running := status{state: int32(rpc.DomainRunning)}
	byUser := status{int32(rpc.DomainPaused), int32(rpc.DomainPausedUser)}
	byMigration := status{int32(rpc.DomainPaused), int32(rpc.DomainPausedMigration)}
	const in, out = rpc.DomainJobOperationStrMigrationIn, rpc.DomainJobOperationStrMigrationOut
	for _, test := range []struct {
		before, after status
		job           rpc.DomainJobOperation
		unknown       bool
		want          migrate.State
	}{
		{running, running, rpc.DomainJobOperationStrBackup, false, migrate.Running},
		{running, byUser, noJob, false, migrate.Paused},
		{running, running, out, false, migrate.Outgoing},
		{byMigration, byMigration, out, false, migrate.Outgoing},
		{byMigration, byMigration, in, false, migrate.Incoming},
		{startingUp, startingUp, noJob, true, migrate.Incoming},
		{byMigration, running, in, false, migrate.Running},
		{byMigration, running, noJob, false, migrate.Running},
		{running, byMigration, noJob, false, migrate.Outgoing},
		{byMigration, byMigration, noJob, true, migrate.Outgoing},
		{byMigration, byMigration, noJob, false, migrate.Stranded},
	} {
		if got := stateOf(test.before, test.after, test.job, test.unknown); got != test.want {
			t.Errorf("%+v gives %s", test, got)
		}
	}
}

func TestADaemonThatIsMissingOrMuteIsNamedAndTriedAgain(t *testing.T) {
	dir, err := os.MkdirTemp("", "libvirt")
	if err != nil {
		t.Fatal(err)
	}
	defer os.RemoveAll(dir)
	socket := filepath.Join(dir, "s")
	d := newDriver(Config{Socket: socket}, 20*time.Millisecond)
	defer d.Close()
	if _, err := d.Domains(t.Context()); err == nil || !strings.Contains(err.Error(), "no libvirt socket at ["+socket) {
		t.Errorf("with no daemon: %v", err)
	}

	mute, err := net.Listen("unix", socket)
	if err != nil {
		t.Fatal(err)
	}
	defer mute.Close()
	_, hostErr := d.Host(t.Context())
	migrateErr := d.Migrate(t.Context(), "vm", migrate.Destination{Address: "kvm2"}, migrate.Options{})
	for _, err := range []error{hostErr, migrateErr} {
		if err == nil || !strings.Contains(err.Error(), "no answer in 20ms") {
			t.Errorf("with a mute daemon: %v", err)
		}
		// Each call made a connection of its own, and closed it.
		conn, err := mute.Accept()
		if err != nil {
			t.Fatal(err)
		}
		_, _ = io.Copy(io.Discard, conn)
		_ = conn.Close()
	}
	if !errors.Is(migrateErr, migrate.ErrRefused) {
		t.Errorf("a migration that was never asked for: %v, want ErrRefused", migrateErr)
	}
}
