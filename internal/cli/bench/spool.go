package bench

import (
	"io"
	"sync"
)

// spool is a writer that never waits: a goroutine of its own passes the bytes on, in order.
type spool struct {
	to      io.Writer
	writing sync.WaitGroup

	mutex         sync.Mutex
	queued, spare []byte
	busy          bool
	failure       error
}

// Write returns the error of an earlier write, if one failed.
func (s *spool) Write(data []byte) (int, error) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.failure != nil {
		return 0, s.failure
	}
	s.queued = append(s.queued, data...)
	if !s.busy {
		s.busy = true
		s.writing.Go(s.drain)
	}
	return len(data), nil
}

func (s *spool) drain() {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	for len(s.queued) > 0 && s.failure == nil {
		batch := s.queued
		s.queued = s.spare[:0]
		s.mutex.Unlock()
		_, err := s.to.Write(batch)
		s.mutex.Lock()
		s.spare, s.failure = batch, err
	}
	s.busy = false
}
