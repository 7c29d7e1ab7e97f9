package capture

// reader is the goroutine that reads one tap's frames.
type reader chan struct{}

func startReader(read func()) reader {
	ended := make(reader)
	go func() {
		defer close(ended)
		read()
	}()
	return ended
}

func (r reader) running() bool {
	select {
	case <-r:
		return false
	default:
		return true
	}
}

func (r reader) wait() { <-r }
