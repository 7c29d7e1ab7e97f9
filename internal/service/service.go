// Package service makes a long-running command behave well under systemd and on a terminal:
// its log, its readiness, its watchdog and its reloads.
package service

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"sync"
	"syscall"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"

	"huddle/internal/plain"
)

// Service is this process as systemd sees it. Without systemd it still reloads on SIGHUP.
type Service struct {
	log      *slog.Logger
	hangups  chan os.Signal
	watchdog watchdog
	notify   func(state string)
}

// New catches SIGHUP from now on, so that an early reload does not end the process.
func New(log *slog.Logger) *Service {
	s := &Service{log: log, hangups: make(chan os.Signal, 1)}
	s.notify = func(state string) {
		if _, err := daemon.SdNotify(false, state); err != nil {
			log.Warn("cannot notify systemd", "error", err)
		}
	}
	signal.Notify(s.hangups, syscall.SIGHUP)
	return s
}

// Watch returns the function that a loop calls each time it comes round. Once any watched loop has
// not done so for its limit, the watchdog goes hungry, and systemd restarts the service.
// A loop that waits for something missing, and keeps trying, is making progress.
func (s *Service) Watch(loop string, limit time.Duration) (progress func()) {
	return s.watchdog.watch(loop, limit)
}

// Status sets the line that systemctl status shows.
func (s *Service) Status(text string) { s.notify("STATUS=" + plain.Text(text)) }

// Run says that the service is ready, feeds the watchdog, and calls reload at each SIGHUP, until ctx
// ends. If reload returns an error it must have changed nothing.
func (s *Service) Run(ctx context.Context, reload func() error) {
	s.notify(daemon.SdNotifyReady)
	defer s.notify(daemon.SdNotifyStopping)

	var feeder sync.WaitGroup
	defer feeder.Wait()
	if timeout, err := daemon.SdWatchdogEnabled(false); err != nil {
		s.log.Warn("cannot read the watchdog's settings", "error", err)
	} else if timeout > 0 {
		feeder.Go(func() { s.feedWatchdog(ctx, timeout) })
	}

	for {
		select {
		case <-ctx.Done():
			return
		case <-s.hangups:
			s.reload(reload)
		}
	}
}

func (s *Service) reload(reload func() error) {
	s.notify(daemon.SdNotifyReloading)
	defer s.notify(daemon.SdNotifyReady)
	if err := reload(); err != nil {
		s.log.Error("reload failed; the old config stays in force", "error", err)
		s.Status(fmt.Sprint("Running on the old config: ", err))
		return
	}
	s.log.Info("config reloaded")
	s.Status("")
}

func (s *Service) feedWatchdog(ctx context.Context, timeout time.Duration) {
	ticker := time.NewTicker(timeout / 4)
	defer ticker.Stop()
	for {
		if loop, silence := s.watchdog.stalled(); loop != "" {
			s.log.Error("no progress; systemd will restart the service unless it resumes", "in", loop, "for", silence)
		} else {
			s.notify(daemon.SdNotifyWatchdog)
		}
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
	}
}
