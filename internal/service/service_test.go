package service

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

func TestTheWatchdogIsFedOnlyWhileEveryLoopMakesProgress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var meals atomic.Int64
		s := &Service{log: slog.New(slog.DiscardHandler), notify: func(string) { meals.Add(1) }}
		first, second := s.Watch("first", 10*time.Second), s.Watch("second", 10*time.Second)
		go s.feedWatchdog(t.Context(), 4*time.Second)
		mealsInAMinute := func(loops ...func()) int64 {
			meals.Store(0)
			for range 60 {
				for _, progress := range loops {
					progress()
				}
				time.Sleep(time.Second)
				synctest.Wait()
			}
			return meals.Load()
		}
		if n := mealsInAMinute(first, second); n < 60 {
			t.Errorf("fed %d times while all was well", n)
		}
		if n := mealsInAMinute(first); n > 10 {
			t.Errorf("fed %d times while a loop hung", n)
		}
		if n := mealsInAMinute(first, second); n < 60 {
			t.Errorf("fed %d times after the loop came back", n)
		}
	})
}

func TestSystemdHearsOfReadinessReloadsAndTheEnd(t *testing.T) {
	path := filepath.Join(t.TempDir(), "n")
	systemd, err := net.ListenPacket("unixgram", path)
	if err != nil {
		t.Fatal(err)
	}
	defer systemd.Close()
	t.Setenv("NOTIFY_SOCKET", path)
	expect := func(states ...string) {
		t.Helper()
		buf := make([]byte, 256)
		for _, want := range states {
			if n, _, err := systemd.ReadFrom(buf); err != nil || string(buf[:n]) != want {
				t.Fatalf("heard %q (%v), want %q", buf[:n], err, want)
			}
		}
	}
	outcomes := make(chan error, 1)
	hangUp := func(outcome error) {
		outcomes <- outcome
		if err := syscall.Kill(os.Getpid(), syscall.SIGHUP); err != nil {
			t.Fatal(err)
		}
	}

	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	go New(slog.New(slog.DiscardHandler)).Run(ctx, func() error { return <-outcomes })
	expect("READY=1")
	hangUp(errors.New("bad key\nMAINPID=1"))
	expect("RELOADING=1", `STATUS=Running on the old config: bad key\nMAINPID=1`, "READY=1")
	hangUp(nil)
	expect("RELOADING=1", "STATUS=", "READY=1")
	stop()
	expect("STOPPING=1")
}
