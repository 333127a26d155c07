package lease

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/term"
	"github.com/vigil-fd/vigil/lease/internal/machine"
	"github.com/vigil-fd/vigil/lease/internal/record"
)

// Manager holds leases for one process. Its methods are safe for concurrent use.
type Manager struct {
	detector vigil.Detector
	store    Store
	opts     Options

	detectorDone <-chan struct{} // nil if the detector does not say when it is closed
	unsubscribe  func()
	deadline     *term.Deadline // of every term
	callSlots    chan struct{}  // has an item for each call to the store that has not returned
	closing      chan struct{}  // closed when Close is first called
	closed       chan struct{}  // closed when the hand-over is done

	mu        sync.Mutex
	machine   *machine.Machine
	jobs      map[string][]*job // the calls of each name: the first is served, and the rest wait for it
	stopwatch stopwatch
	timer     vigil.Timer
	call      *call // the one under way, or nil
	counters  Stats
}

// job is one call of Hold or Share.
type job struct {
	ctx    context.Context
	shards int
	work   func(context.Context, int)
	turn   chan struct{} // closed when the job is the first of its name
	since  time.Time

	runs    map[int]run // guarded by Manager.mu
	running sync.WaitGroup

	withdrawn bool
}

// run is one call of a job's work.
type run struct {
	term   term.Term
	cancel context.CancelCauseFunc // of the work's context
}

// Start returns a Manager for the process that runs d. It does not call the store until
// something is asked for, so a store that is down or misconfigured shows in [Manager.Stats].
// Several Managers may share a detector. Close the Manager before the detector: one that
// outlives its detector is still exclusive, and relies on the TTL.
func Start(d vigil.Detector, store Store, opts *Options) (*Manager, error) {
	if d == nil {
		return nil, errors.New("lease: Start needs a detector")
	}
	if store == nil {
		return nil, errors.New("lease: Start needs a store")
	}
	set, err := opts.withDefaults()
	if err != nil {
		return nil, err
	}
	id := d.Stats().ID
	if id == "" || len(id) > vigil.MaxIDLen {
		return nil, fmt.Errorf("lease: the detector's Stats().ID must have 1 to %d bytes, and has %d", vigil.MaxIDLen, len(id))
	}
	self, _ := d.View().Member(id)
	set.Logger = set.Logger.With("node", id)

	m := &Manager{
		detector: d, store: store, opts: set,
		deadline:  term.NewDeadline(set.Clock),
		callSlots: make(chan struct{}, maxHungCalls),
		closing:   make(chan struct{}),
		closed:    make(chan struct{}),
		machine: machine.New(machine.Config{
			Self: record.Instance{ID: id, Epoch: self.Epoch},
			TTL:  set.TTL, Drain: set.Drain, Random: rand.Uint64,
		}),
		jobs:      map[string][]*job{},
		stopwatch: newStopwatch(set.Clock, set.TTL),
	}
	if d, ok := vigil.As[interface{ Done() <-chan struct{} }](d); ok {
		m.detectorDone = d.Done()
	}
	m.unsubscribe = sync.OnceFunc(d.Subscribe(func(e vigil.Event) {
		m.step(func() { m.machine.Hear(e) })
	}))
	return m, nil
}

// Hold runs work in one of the processes that call it with this name. [vigil.TermOf] gives the
// term of work's context. That context ends when the lease moves or is lost, and [context.Cause]
// is then [vigil.ErrHandover] or [vigil.ErrDeposed]. If work returns early, the lease is given
// up, and this process asks for it again after a back-off.
//
// Hold returns when ctx has ended or the Manager is closed, and work has returned. The error is
// that of ctx, or wraps [vigil.ErrClosed]. A second call of a name on one Manager waits for the first to return.
func (m *Manager) Hold(ctx context.Context, name string, work func(context.Context)) error {
	if work == nil {
		return errors.New("lease: Hold needs a function to call")
	}
	return m.Share(ctx, name, 1, func(ctx context.Context, _ int) { work(ctx) })
}

// Share does what [Manager.Hold] does for each of the shards 0 to shards-1, and spreads them evenly
// over its callers. Each shard's work has a goroutine and a term of its own.
//
// Callers of one name must give the same number of shards, and Hold counts as one. A caller
// that differs holds nothing, and raises a problem, until the others have gone.
func (m *Manager) Share(ctx context.Context, name string, shards int, work func(ctx context.Context, shard int)) error {
	switch {
	case work == nil:
		return errors.New("lease: Share needs a function to call")
	case name == "" || len(name) > MaxNameLen:
		return fmt.Errorf("lease: a name must have 1 to %d bytes (MaxNameLen), and %.40q has %d", MaxNameLen, name, len(name))
	case shards < 1 || shards > MaxShards:
		return fmt.Errorf("lease: %q must have 1 to %d shards (MaxShards), and has %d", name, MaxShards, shards)
	}
	j := &job{ctx: ctx, shards: shards, work: work, turn: make(chan struct{}), since: m.opts.Clock.Now(), runs: map[int]run{}}
	m.enqueue(name, j)
	defer m.dequeue(name, j)
	if err := m.await(ctx, j.turn); err != nil {
		return err
	}

	var err error
	m.step(func() {
		if err = m.interruption(ctx); err == nil {
			err = m.machine.Ask(name, shards)
		}
	})
	if err != nil {
		return err
	}
	err = m.await(ctx, nil)
	m.step(func() { m.withdraw(name, j) })
	j.running.Wait()
	return err
}

// withdraw stops asking for a job's name, unless that has been done. It runs within a step.
func (m *Manager) withdraw(name string, j *job) {
	if !j.withdrawn {
		j.withdrawn = true
		m.machine.Withdraw(name)
	}
}

// await waits for ready. It returns an error if ctx ends, or the Manager is closed, first.
func (m *Manager) await(ctx context.Context, ready <-chan struct{}) error {
	select {
	case <-ready:
	case <-ctx.Done():
	case <-m.closing:
	}
	return m.interruption(ctx)
}

// errClosed has words of its own, since those of vigil.ErrClosed speak of a detector.
type errClosed struct{}

func (errClosed) Error() string { return "lease: the Manager is closed" }
func (errClosed) Unwrap() error { return vigil.ErrClosed }

func (m *Manager) interruption(ctx context.Context) error {
	if ctx.Err() == nil && isClosed(m.closing) {
		return errClosed{}
	}
	return ctx.Err()
}

func (m *Manager) enqueue(name string, j *job) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.jobs[name] = append(m.jobs[name], j)
	if len(m.jobs[name]) == 1 {
		close(j.turn)
	}
}

func (m *Manager) dequeue(name string, j *job) {
	m.mu.Lock()
	defer m.mu.Unlock()
	i := slices.Index(m.jobs[name], j)
	m.jobs[name] = slices.Delete(m.jobs[name], i, i+1)
	switch rest := m.jobs[name]; {
	case len(rest) == 0:
		delete(m.jobs, name)
	case i == 0:
		close(rest[0].turn)
	}
}

// Holder says who held a shard (0 for Hold) when this process last looked, so that it can
// forward a request. It returns "" if nobody did, or if this Manager does not ask for the name.
func (m *Manager) Holder(name string, shard int) vigil.ID {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.machine.Holder(name, shard)
}

// Close hands everything over, as planned: it cancels all work with [vigil.ErrHandover], waits for
// it to return or for Drain to pass, and gives the leases up. If it cannot tell the store within half
// a TTL it returns the reason, and the others take over as after a crash. It may be called twice.
// Work that calls it waits for itself, until Drain has passed.
func (m *Manager) Close() error {
	m.step(func() {
		if !isClosed(m.closing) {
			close(m.closing)
			m.machine.Close()
		}
	})
	<-m.closed
	m.unsubscribe()

	m.mu.Lock()
	defer m.mu.Unlock()
	if _, err := m.machine.Closed(); err != nil {
		return fmt.Errorf("lease: the store was not told of the hand-over: %w", err)
	}
	return nil
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
