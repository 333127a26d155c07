package leasetest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/vigil-fd/vigil/lease"
)

// Fault is a way in which calls to a [Store] go wrong.
type Fault uint8

// The faults.
const (
	Healthy     Fault = iota // calls work
	Down                     // every call fails at once
	Hung                     // every call waits for its context to end, and does nothing
	ReadOnly                 // reads work, and writes fail
	LostReplies              // reads work; a write is applied, and then reports an error
	LateWrites               // reads work; a write reports an error, and is kept for ApplyLateWrites
)

var (
	errDown     = errors.New("leasetest: the store is down")
	errReadOnly = errors.New("leasetest: the store is read-only")
	errNoReply  = errors.New("leasetest: the reply was lost")
)

// Store is a [lease.Store] in memory, with faults. It has no clock and no
// goroutine, so it works in virtual time. It is safe for concurrent use.
type Store struct {
	data   *data
	parent *Store // nil unless this is a Client

	// These are guarded by data.mu.
	fault Fault
	load  Load
}

// data is what a Store and its clients share.
type data struct {
	mu      sync.Mutex
	records map[string]lease.Record // a stored Value is never changed
	writes  uint64                  // gives the versions, and survives Wipe and Restore
	late    []lease.Record
}

// Load counts what has been asked of a [Store].
type Load struct {
	Calls   int // of any kind, failed ones included
	Writes  int // calls of Swap
	Records int // that reads returned
	Bytes   int // of the values that reads returned
}

// Backup is a copy of a [Store]'s records.
type Backup struct{ records map[string]lease.Record }

// NewStore returns an empty, healthy Store.
func NewStore() *Store {
	return &Store{data: &data{records: map[string]lease.Record{}}}
}

// Client returns one process's connection to s. It has the same records, and a
// fault and a load of its own. While it has no fault, that of s applies.
func (s *Store) Client() *Store { return &Store{data: s.data, parent: s} }

// SetFault says how calls go wrong from now on.
func (s *Store) SetFault(f Fault) {
	s.data.mu.Lock()
	defer s.data.mu.Unlock()
	s.fault = f
}

// Load returns the load so far, that of s's clients included.
func (s *Store) Load() Load {
	s.data.mu.Lock()
	defer s.data.mu.Unlock()
	return s.load
}

// ApplyLateWrites lets the writes that [LateWrites] held back arrive, those of
// every client, in order. Each is still conditional on the version that it named.
func (s *Store) ApplyLateWrites() {
	s.data.mu.Lock()
	defer s.data.mu.Unlock()
	for _, r := range s.data.late {
		_, _ = s.data.swap(r) // nobody waits for the reply any more
	}
	s.data.late = nil
}

// Backup returns the present records, for [Store.Restore].
func (s *Store) Backup() Backup {
	s.data.mu.Lock()
	defer s.data.mu.Unlock()
	return Backup{maps.Clone(s.data.records)}
}

// Restore replaces every record by those of b, with the versions that they had.
func (s *Store) Restore(b Backup) {
	s.data.mu.Lock()
	defer s.data.mu.Unlock()
	clear(s.data.records)
	maps.Copy(s.data.records, b.records)
}

// Wipe deletes every record.
func (s *Store) Wipe() { s.Restore(Backup{}) }

// Get implements [lease.Store].
func (s *Store) Get(ctx context.Context, key string) (lease.Record, error) {
	if _, err := s.admit(ctx, Load{Calls: 1}); err != nil {
		return lease.Record{}, err
	}
	s.data.mu.Lock()
	defer s.data.mu.Unlock()
	return s.read(key), nil
}

// List implements [lease.Store]. The records are in the order of their keys.
func (s *Store) List(ctx context.Context, prefix string) ([]lease.Record, error) {
	if _, err := s.admit(ctx, Load{Calls: 1}); err != nil {
		return nil, err
	}
	s.data.mu.Lock()
	defer s.data.mu.Unlock()
	var found []lease.Record
	for key := range s.data.records {
		if strings.HasPrefix(key, prefix) {
			found = append(found, s.read(key))
		}
	}
	slices.SortFunc(found, func(a, b lease.Record) int { return strings.Compare(a.Key, b.Key) })
	return found, nil
}

// Swap implements [lease.Store].
func (s *Store) Swap(ctx context.Context, r lease.Record) (string, error) {
	fault, err := s.admit(ctx, Load{Calls: 1, Writes: 1})
	if err != nil {
		return "", err
	}
	r.Value = bytes.Clone(r.Value)
	s.data.mu.Lock()
	defer s.data.mu.Unlock()
	switch fault {
	case ReadOnly:
		return "", errReadOnly
	case LostReplies:
		_, _ = s.data.swap(r)
		return "", errNoReply
	case LateWrites:
		s.data.late = append(s.data.late, r)
		return "", errNoReply
	default:
		return s.data.swap(r)
	}
}

// admit counts a call, and fails it if the fault is one that stops every call.
func (s *Store) admit(ctx context.Context, call Load) (Fault, error) {
	s.data.mu.Lock()
	s.count(call)
	fault := Healthy
	for c := s; c != nil && fault == Healthy; c = c.parent {
		fault = c.fault
	}
	s.data.mu.Unlock()

	switch fault {
	case Down:
		return fault, errDown
	case Hung:
		<-ctx.Done()
	}
	return fault, ctx.Err()
}

func (s *Store) count(l Load) {
	for c := s; c != nil; c = c.parent {
		c.load.Calls += l.Calls
		c.load.Writes += l.Writes
		c.load.Records += l.Records
		c.load.Bytes += l.Bytes
	}
}

func (s *Store) read(key string) lease.Record {
	r, ok := s.data.records[key]
	if ok {
		s.count(Load{Records: 1, Bytes: len(r.Value)})
	}
	return lease.Record{Key: key, Version: r.Version, Value: bytes.Clone(r.Value)}
}

func (d *data) swap(r lease.Record) (string, error) {
	if d.records[r.Key].Version != r.Version {
		return "", fmt.Errorf("leasetest: %q: %w", r.Key, lease.ErrConflict)
	}
	if r.Value == nil {
		delete(d.records, r.Key)
		return "", nil
	}
	d.writes++
	r.Version = strconv.FormatUint(d.writes, 10)
	d.records[r.Key] = r
	return r.Version, nil
}
