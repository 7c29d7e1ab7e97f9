package service

import (
	"sync"
	"time"
)

// watchdog knows when each loop last made progress.
type watchdog struct {
	mu    sync.Mutex
	loops []*watchedLoop
}

type watchedLoop struct {
	name  string
	limit time.Duration
	last  time.Time
}

func (w *watchdog) watch(name string, limit time.Duration) (progress func()) {
	loop := &watchedLoop{name: name, limit: limit, last: time.Now()}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.loops = append(w.loops, loop)
	return func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		loop.last = time.Now()
	}
}

// stalled names a loop that is past its limit, if any.
func (w *watchdog) stalled() (name string, silence time.Duration) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, loop := range w.loops {
		if silence := time.Since(loop.last); silence > loop.limit {
			return loop.name, silence
		}
	}
	return "", 0
}
