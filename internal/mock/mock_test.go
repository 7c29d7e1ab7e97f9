package mock

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"huddle/hwmodel"
	"huddle/internal/fake"
	"huddle/internal/trace"
	"huddle/migrate"
	remote "huddle/migrate/fake"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func load(t *testing.T, rows string) (*hwmodel.Cluster, *Traffic) {
	model, err := hwmodel.NewCluster([]hwmodel.Host{{Name: "h1"}, {Name: "h2"}},
		[]hwmodel.VM{{ID: "1", Name: "a", StartsOn: "h1"}, {ID: "2", Name: "b", StartsOn: "h2"}}, nil)
	must(t, err)
	reader, err := trace.NewReader("trace", strings.NewReader("time,src,dst,bytes\n"+rows), trace.Options{Cluster: model})
	must(t, err)
	traffic, err := ReadTraffic(t.Context(), reader, model)
	must(t, err)
	return model, traffic
}

// sentAt demands the bytes sent so far at each second's half.
func sentAt(t *testing.T, cluster *fake.Cluster, want ...hwmodel.Bytes) {
	t.Helper()
	time.Sleep(time.Second / 2)
	for second, bytes := range want {
		if got := cluster.Unread(); got != bytes {
			t.Errorf("at %d.5 s: %d bytes, want %d", second, got, bytes)
		}
		time.Sleep(time.Second)
	}
}

func TestATraceIsPlayedOverTheGivenTime(t *testing.T) {
	for rows, want := range map[string][]hwmodel.Bytes{
		"1000,a,b,1\n2000,b,a,10\n5000,a,b,100\n":    {1, 11, 11, 11, 111},
		"7,a,b,1\n7,b,a,10\n7,a,b,100\n7,a,b,1000\n": {1, 11, 111, 1111, 1111},
	} {
		synctest.Test(t, func(t *testing.T) {
			model, traffic := load(t, rows)
			cluster := fake.New(model, fake.Options{})
			go func() { _ = traffic.Play(t.Context(), cluster, 4*time.Second) }()
			sentAt(t, cluster, want...)
			if traffic.Total() != cluster.Unread() {
				t.Errorf("total = %d", traffic.Total())
			}
		})
	}
}

func TestALoopKeepsTheTracesRate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		model, traffic := load(t, "0,a,b,1\n10,a,b,10\n")
		cluster := fake.New(model, fake.Options{})
		go Options{Traffic: traffic, Speed: 10, Loop: true}.play(t.Context(), cluster, slog.New(slog.DiscardHandler))
		sentAt(t, cluster, 1, 11, 12, 22, 23)
	})
}

func TestServesOnTheSocketOfAMockThatWasKilledAndPrintsMigrations(t *testing.T) {
	dir, err := os.MkdirTemp("", "mock")
	must(t, err)
	defer os.RemoveAll(dir)
	model, _ := load(t, "0,a,b,1\n")
	options := Options{Model: model, Socket: filepath.Join(dir, "s"), MigrationTime: time.Millisecond}
	dead, err := net.ListenUnix("unix", &net.UnixAddr{Name: options.Socket})
	must(t, err)
	dead.SetUnlinkOnClose(false)
	must(t, dead.Close())

	var out strings.Builder
	ctx, stop := context.WithCancel(t.Context())
	log, result := slog.New(slog.DiscardHandler), make(chan error)
	go func() { result <- Run(ctx, options, &out, log) }()
	driver := remote.Dial(options.Socket, "h1")
	defer driver.Close()
	select {
	case <-driver.Changed():
	case err := <-result:
		t.Fatal(err)
	}
	if err := Run(ctx, options, &out, log); err == nil || !strings.Contains(err.Error(), "in use") {
		t.Errorf("a second mock: %v", err)
	}
	must(t, driver.Migrate(ctx, "1", migrate.Destination{Host: "h2"}, migrate.Options{}))
	stop()
	must(t, <-result)
	if _, err := os.Stat(options.Socket); out.String() != "migrated a from h1 to h2\n" || !errors.Is(err, os.ErrNotExist) {
		t.Errorf("printed %q; the socket: %v", out.String(), err)
	}
}
