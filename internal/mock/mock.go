package mock

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"math/rand/v2"
	"net"
	"sync"
	"time"

	"huddle/hwmodel"
	"huddle/internal/fake"
	"huddle/internal/input"
	"huddle/internal/plain"
	"huddle/internal/unixsocket"
)

// maxSocketPath is the room in a Unix socket's address.
const maxSocketPath = 107

// Options say what Run serves, and how.
type Options struct {
	Model *hwmodel.Cluster
	// Traffic is nil for guests that are silent.
	Traffic *Traffic
	// Speed is how many seconds of the trace pass in one. With Loop, it starts again when it ends.
	Speed float64
	Loop  bool

	Socket        string
	FailRate      float64
	MigrationTime time.Duration
}

// Run serves the cluster until ctx ends, and writes a line to out for each migration that ends.
func Run(ctx context.Context, options Options, out io.Writer, log *slog.Logger) error {
	listener, err := listen(options.Socket)
	if err != nil {
		return err
	}
	model := options.Model
	cluster := fake.New(model, fake.Options{
		MigrationTime: options.MigrationTime, FailRate: options.FailRate, Seed: rand.Uint64(),
		Observe: func(truth fake.Truth) {
			if vm, known := model.FindVM(truth.VM); known && truth.Event == fake.MigrationEnded {
				fmt.Fprintln(out, plain.Text(describe(model.VMs()[vm].Name, truth.Migration)))
			}
		},
	})
	log.Info("serving the mock hypervisor", "socket", options.Socket, "hosts", len(model.Hosts()), "vms", len(model.VMs()))

	var player sync.WaitGroup
	defer player.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	if options.Traffic != nil {
		player.Go(func() { options.play(ctx, cluster, log) })
	}
	return cluster.Serve(ctx, listener)
}

func describe(vm string, m fake.Migration) string {
	verb := map[fake.Outcome]string{fake.Succeeds: "migrated", fake.Fails: "failed", fake.Aborted: "aborted"}[m.Outcome]
	return fmt.Sprintf("%s %s from %s to %s", verb, vm, m.From, m.To)
}

func (o Options) play(ctx context.Context, cluster *fake.Cluster, log *slog.Logger) {
	over, gap := seconds(o.Traffic.Span()/o.Speed), seconds(o.Traffic.step()/o.Speed)
	log.Info("playing the trace", "bytes", o.Traffic.Total(), "over", over.Round(time.Millisecond), "loop", o.Loop)
	for o.Traffic.Play(ctx, cluster, over) == nil {
		if !o.Loop {
			log.Info("the trace has been played; still serving")
			return
		}
		sleep(ctx, max(gap, tick))
	}
}

// listen takes over the socket of a mock that was killed, but of no mock that runs, and no other file.
func listen(path string) (net.Listener, error) {
	if len(path) > maxSocketPath {
		return nil, input.Errorf("--socket must be a path of at most %d bytes", maxSocketPath)
	}
	switch err := unixsocket.RemoveStale(path); {
	case errors.Is(err, unixsocket.ErrNotSocket):
		return nil, input.Errorf("%s exists and is not a socket; give another --socket", path)
	case errors.Is(err, unixsocket.ErrInUse):
		return nil, fmt.Errorf("%s is in use; stop the other mock, or give another --socket", path)
	}
	listener, err := net.Listen("unix", path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, input.Errorf("the folder of --socket %s does not exist", path)
	}
	return listener, err
}
