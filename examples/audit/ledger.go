package main

import (
	"sync"
	"time"
)

// write is one write of a lease's work. Its term was valid at some instant from Before
// to After. All processes run on one host, so their clocks can be compared.
type write struct {
	Lease         int
	Token         int64
	Before, After time.Time
}

// ledger stands for the database that the work writes to. It refuses a write whose
// token is lower than one it has seen, which is all that fencing takes.
type ledger struct {
	mu      sync.Mutex
	entries [shards + 1]entry
	tally   tally
}

// entry is the latest term of one lease.
type entry struct {
	by          *process
	first, last write
}

type tally struct {
	moves, overlaps, stale int
	jobIdle, shardIdle     time.Duration
}

func (l *ledger) accept(by *process, w write) {
	l.mu.Lock()
	defer l.mu.Unlock()
	e := &l.entries[w.Lease]
	switch {
	case e.by == nil:
		*e = entry{by, w, w}
	case w.Token == e.last.Token && by == e.by:
		e.last = w
	case w.Token <= e.last.Token:
		l.tally.stale++
		if w.Token == e.last.Token || w.Before.After(e.first.After) {
			l.tally.overlaps++
		}
	default:
		l.tally.moves++
		if e.last.Before.After(w.After) {
			l.tally.overlaps++
		}
		idle := &l.tally.shardIdle
		if w.Lease == job {
			idle = &l.tally.jobIdle
		}
		*idle = max(*idle, w.Before.Sub(e.last.Before))
		*e = entry{by, w, w}
	}
}

// takeTally returns what has happened since it was last called.
func (l *ledger) takeTally() tally {
	l.mu.Lock()
	defer l.mu.Unlock()
	t := l.tally
	l.tally = tally{}
	return t
}

// writers returns who last wrote under each lease, or nil where nobody has since the given time.
func (l *ledger) writers(since time.Time) (by [shards + 1]*process) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for i, e := range l.entries {
		if e.last.Before.After(since) {
			by[i] = e.by
		}
	}
	return by
}
