package trace

import "io"

const aheadBuffers, aheadSize = 3, 128 << 10

// ahead reads from a source in a goroutine of its own, so that gzip runs beside the parser.
type ahead struct {
	full  chan chunk
	empty chan []byte
	now   chunk
	given int // bytes of now
}

type chunk struct {
	data []byte
	err  error
}

// readAhead ends at the source's first error, or after its next read once stop is closed.
func readAhead(source io.Reader, stop <-chan struct{}) *ahead {
	a := &ahead{full: make(chan chunk, aheadBuffers), empty: make(chan []byte, aheadBuffers)}
	for range aheadBuffers {
		a.empty <- make([]byte, aheadSize)
	}
	go func() {
		defer close(a.full)
		for err := error(nil); err == nil; {
			select {
			case buffer := <-a.empty:
				var n int
				n, err = fill(source, buffer[:aheadSize])
				a.full <- chunk{buffer[:n], err}
			case <-stop:
				return
			}
		}
	}()
	return a
}

func (a *ahead) Read(p []byte) (int, error) {
	for a.given == len(a.now.data) {
		if a.now.err != nil {
			return 0, a.now.err
		}
		if a.now.data != nil {
			a.empty <- a.now.data
		}
		var open bool
		if a.now, open = <-a.full; !open {
			a.now.err = io.ErrClosedPipe
		}
		a.given = 0
	}
	n := copy(p, a.now.data[a.given:])
	a.given += n
	return n, nil
}

// fill is io.ReadFull, but keeps a clean end apart from a source that is cut short.
func fill(source io.Reader, buffer []byte) (filled int, err error) {
	for n := 0; filled < len(buffer) && err == nil; filled += n {
		n, err = source.Read(buffer[filled:])
	}
	return filled, err
}
