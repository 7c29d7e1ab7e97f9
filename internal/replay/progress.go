package replay

import (
	"io"
	"time"

	"github.com/schollz/progressbar/v3"

	"huddle/internal/trace"
)

// quietStart keeps a short run from flashing a bar.
const quietStart = 500 * time.Millisecond

// progress is a trace that shows on a terminal how much of it has been read.
type progress struct {
	*trace.Reader
	terminal io.Writer
	started  time.Time
	bar      *progressbar.ProgressBar
}

func (p *progress) Batch() ([]trace.Row, error) {
	if time.Since(p.started) > quietStart {
		p.show()
	}
	return p.Reader.Batch()
}

func (p *progress) show() {
	done, total := p.Progress()
	if total == 0 {
		total = -1 // A spinner, for a pipe.
	} else {
		// The reader is ahead of the policies, and a full bar would be taken for the end.
		done = min(done, total-1)
	}
	if p.bar == nil {
		p.bar = progressbar.NewOptions64(total,
			progressbar.OptionSetWriter(p.terminal), progressbar.OptionSetDescription("replaying"),
			progressbar.OptionShowBytes(total < 0), progressbar.OptionSetWidth(30), progressbar.OptionSetSpinnerChangeInterval(0),
			progressbar.OptionThrottle(100*time.Millisecond), progressbar.OptionClearOnFinish())
	}
	_ = p.bar.Set64(done) // A replay does not fail for want of its bar.
}

func (p *progress) clear() {
	if p.bar != nil {
		_ = p.bar.Clear()
	}
}
