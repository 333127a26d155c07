package vigiltest

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"
)

// ErrDiskFull is the error of a Save to a full [Store].
var ErrDiskFull = errors.New("vigiltest: the disk is full")

var errPowerLost = errors.New("vigiltest: the power failed during the save")

// Store is a simulated disk for omega. It outlives the processes that use it: keep
// one for each machine. The zero Store is empty and sound, and safe for concurrent use.
type Store struct {
	mu     sync.Mutex
	record []byte
	saves  int
	delay  time.Duration
	full   bool
	outage *powerOutage // the next one
}

type powerOutage struct {
	began  chan struct{}
	landed bool
}

// Load returns the record, or nil if there is none.
func (s *Store) Load(ctx context.Context) ([]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.record), ctx.Err()
}

// Save replaces the record, unless a fault prevents it or ctx ends first.
func (s *Store) Save(ctx context.Context, record []byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.delay > 0 {
		if outage := s.await(ctx); outage != nil {
			if outage.landed {
				s.record = slices.Clone(record)
			}
			return errPowerLost
		}
	}
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case s.full:
		return ErrDiskFull
	}
	s.record = slices.Clone(record)
	s.saves++
	return nil
}

// await lets the delay pass without the lock, and returns the outage that cut it short, if any.
func (s *Store) await(ctx context.Context) *powerOutage {
	if s.outage == nil {
		s.outage = &powerOutage{began: make(chan struct{})}
	}
	outage, done := s.outage, time.After(s.delay)
	s.mu.Unlock()
	defer s.mu.Lock()
	select {
	case <-outage.began:
		return outage
	case <-done:
	case <-ctx.Done():
	}
	return nil
}

// Slow makes each later Save block for d; 0 ends that. The time is package time's,
// so use it inside [testing/synctest], with [NewBubbleNetwork].
func (s *Store) Slow(d time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.delay = d
}

// SetFull says whether saves fail with [ErrDiskFull], leaving the old record.
func (s *Store) SetFull(full bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.full = full
}

// Wipe loses the record, as a new disk would.
func (s *Store) Wipe() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.record = nil
}

// LosePower fails a slow Save that is in flight. landed says
// whether its record had reached the disk. Crash the machine as well.
func (s *Store) LosePower(landed bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.outage != nil {
		s.outage.landed = landed
		close(s.outage.began)
		s.outage = nil
	}
}

// Saves returns how many saves have succeeded.
func (s *Store) Saves() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.saves
}
