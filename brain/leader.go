package brain

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"huddle/brain/internal/census"
	"huddle/brain/internal/ledger"
	"huddle/brain/internal/traffic"
	"huddle/internal/api"
	"huddle/internal/config/brainconfig"
	"huddle/internal/store"
	"huddle/internal/wire"
)

// commitsPerTick bounds the time spent on storing what is not urgent, such as thousands of new wishes.
const commitsPerTick = 10

// leader is a brain for the length of one term. The goroutine in run owns all of it; decoding,
// deciding and saving checkpoints happen beside it, so that none of them holds it up.
type leader struct {
	brain *Brain
	cfg   *brainconfig.Config
	lease store.Lease
	log   *slog.Logger
	began time.Time
	// now is read once for each event.
	now time.Time
	// grounds is groundsOf(cfg).
	grounds string

	// What the agents say.
	members []wire.Member
	census  *census.Census
	pairs   *traffic.Table
	parked  []parkedCount
	meter   meter

	// What the brain does about it.
	ledger  *ledger.Ledger
	rounds  rounds
	flights []*flight
	// refusedSince has the tasks whose rest the gate refuses, and since when it has without a break.
	refusedSince map[*ledger.Task]time.Time
	skipped      []skippedMove
	losses       losses
	contact      contact
	// drainStuck has, by host, the VMs that its drain has found no place for.
	drainStuck map[string][]api.Stuck

	checkpoints checkpoints
	// commitFault is the store's last error, until a commit succeeds.
	commitFault error
	deposed     bool
	alertLog    alertLog

	// cached is nil whenever something that it was built from has changed.
	cached   *view
	requests chan func(context.Context)
	ended    chan struct{}
}

func newLeader(ctx context.Context, b *Brain, lease store.Lease) (*leader, error) {
	books, err := ledger.Read(ctx, lease)
	if err != nil {
		return nil, err
	}
	now, cfg := time.Now(), b.settings.Load()
	l := &leader{
		brain: b, cfg: cfg, lease: lease, log: b.deps.Log, began: now, now: now, grounds: groundsOf(cfg),
		census:       census.New(now),
		pairs:        traffic.NewTable(cfg.MaxPairs),
		ledger:       books,
		rounds:       newRounds(b, now),
		contact:      newContact(),
		refusedSince: map[*ledger.Task]time.Time{},
		losses:       newLosses(),
		checkpoints:  checkpoints{saved: make(chan checkpointResult, 1)},
		requests:     make(chan func(context.Context)),
		ended:        make(chan struct{}),
	}
	if err := l.restore(ctx); err != nil {
		return nil, err
	}
	for _, move := range books.Moves {
		if move.Open() || move.Welcomes > 0 {
			l.flights = append(l.flights, &flight{Move: move, orderedAt: now})
		}
	}
	l.adoptMode()
	l.dropOutdatedWishes()
	l.refreshMembers()
	return l, nil
}

// tick is how often the leader looks at its clock. It follows a short interval, as in the demo.
func (l *leader) tick() time.Duration { return min(time.Second, l.cfg.Interval.Duration()/4) }

func (l *leader) run(ctx context.Context) error {
	defer close(l.ended)
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	reports := make(chan *wire.Report, 64)
	go decodeReports(ctx, l.brain.deps.Network, reports, l.log)
	ticker := time.NewTicker(l.tick())
	defer ticker.Stop()

	for !l.deposed {
		var event func(context.Context)
		select {
		case <-ctx.Done():
			l.retire(context.WithoutCancel(ctx))
			return nil
		case <-l.lease.Lost():
			return store.ErrNotLeader
		case <-ticker.C:
			event = l.onTick
		case report := <-reports:
			event = func(ctx context.Context) { l.onReport(ctx, report) }
		case result := <-l.rounds.decided:
			event = func(ctx context.Context) { l.onDecision(ctx, result) }
		case result := <-l.checkpoints.saved:
			event = func(context.Context) { l.onCheckpoint(result) }
		case event = <-l.requests:
		}
		l.now = time.Now()
		if latest := l.brain.settings.Load(); latest != l.cfg {
			l.adoptConfig(latest)
			ticker.Reset(l.tick())
		}
		event(ctx)
		// A burst of reports is acted on once.
		if l.contact.newsToActOn && len(reports) == 0 {
			l.execute(ctx)
		}
	}
	return store.ErrNotLeader
}

func (l *leader) adoptConfig(cfg *brainconfig.Config) {
	l.cfg, l.cached = cfg, nil
	l.pairs.SetLimit(cfg.MaxPairs)
	l.adoptMode()
	if grounds := groundsOf(cfg); grounds != l.grounds {
		l.grounds, l.rounds.outdated = grounds, l.rounds.deciding
		l.dropOutdatedWishes()
	}
}

func (l *leader) onTick(ctx context.Context) {
	l.brain.deps.Progress()
	l.cached = nil
	l.refreshMembers()
	l.contact.directoryBudget = directoryBudget
	if l.census.Directory.Publish() {
		l.retryParked()
	}
	l.maybeEndRound()
	l.execute(ctx)
	l.flush(ctx, commitsPerTick)
	l.logAlerts()
}

func (l *leader) refreshMembers() {
	l.members = l.brain.deps.Network.Members()
	l.census.SetMembers(l.members, l.now)
	l.contact.otherBrains = l.findOtherBrains()
}

// flush reports whether every urgent change is now stored.
func (l *leader) flush(ctx context.Context, commits int) bool {
	if l.ledger.Unsaved() {
		l.ledger.TrimHistory(l.cfg.History)
		l.commitFault = l.ledger.Flush(ctx, commits)
		l.deposed = l.deposed || errors.Is(l.commitFault, store.ErrNotLeader)
	}
	return l.commitFault == nil
}
