package lease

import (
	"context"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/term"
	"github.com/vigil-fd/vigil/lease/internal/machine"
	"github.com/vigil-fd/vigil/lease/internal/safety"
)

// step tells the machine of an event, and carries out what it decides. The work, the store
// and the log are all the application's code, so none of them runs under the lock.
func (m *Manager) step(event func()) {
	view := m.view()
	m.mu.Lock()
	now := m.stopwatch.read()
	m.machine.Advance(now)
	m.machine.Observe(view)
	event()
	out := m.machine.Step()

	if !out.ValidUntil.IsZero() {
		m.deadline.Set(out.ValidUntil)
	}
	for _, action := range out.Actions {
		m.perform(action)
	}
	if out.Call != nil {
		m.startCall(*out.Call, out.Timeout)
	}
	m.stopwatch.fit(m.machine.ShortestTTL())
	m.setTimer(now.Mono)
	if done, _ := m.machine.Closed(); done && !isClosed(m.closed) {
		m.endCall()
		close(m.closed)
	}
	m.mu.Unlock()
	m.log(out)
}

// view returns nothing once the detector is closed, since its last verdicts would stand for ever.
func (m *Manager) view() vigil.View {
	if isClosed(m.detectorDone) {
		return vigil.View{}
	}
	return m.detector.View()
}

func (m *Manager) perform(a machine.Action) {
	j := m.jobs[a.Name][0]
	switch a.Verb {
	case machine.Begin:
		m.begin(j, a)
	case machine.Drain:
		j.runs[a.Index].cancel(vigil.ErrHandover)
	case machine.End, machine.Finish:
		j.runs[a.Index].term.End()
		j.runs[a.Index].cancel(vigil.ErrDeposed)
		delete(j.runs, a.Index)
	}
}

func (m *Manager) begin(j *job, a machine.Action) {
	t := term.Begin(a.Token, m.deadline)
	ctx, cancel := context.WithCancelCause(t.Attach(j.ctx))
	j.runs[a.Index] = run{t, cancel}
	m.counters.Terms++
	j.running.Go(func() {
		defer m.step(func() {
			// Work that returns because its caller's context has ended may get here before Share
			// has withdrawn the name. That is a hand-over, and not work that gave up by itself.
			if j.ctx.Err() != nil {
				m.withdraw(a.Name, j)
			}
			m.machine.Returned(a.Name, a.Index)
		})
		j.work(ctx, a.Index)
	})
}

func (m *Manager) setTimer(now mono.Time) {
	deadline := m.machine.Deadline()
	wait := min(deadline.Sub(now), m.stopwatch.readEvery())
	switch {
	case deadline == mono.Never && m.timer != nil:
		m.timer.Stop()
	case deadline == mono.Never:
	case m.timer == nil:
		m.timer = m.opts.Clock.AfterFunc(wait, func() { m.step(func() {}) })
	default:
		m.timer.Reset(wait)
	}
}

// stopwatch measures the time for which this process has surely waited. A Clock may step
// forward, and a process that believed it would take a lease whose holder is alive. So the
// stopwatch is read often, and counts no more than a small part of a TTL between two readings.
type stopwatch struct {
	clock   vigil.Clock
	maxStep time.Duration
	last    safety.Now
}

func newStopwatch(clock vigil.Clock, ttl time.Duration) stopwatch {
	s := stopwatch{clock, mono.Forever, safety.Now{Clock: clock.Now()}}
	s.fit(ttl)
	return s
}

// fit makes the stopwatch exact enough to wait out a session with the given TTL. One step and
// 5% of drift then stay within the tenth of that TTL by which the session's terms end early.
func (s *stopwatch) fit(ttl time.Duration) {
	if _, ok := s.clock.(engine.SystemClock); !ok { // whose monotonic reading never steps
		s.maxStep = max(ttl, minTTL) / 25
	}
}

// readEvery leaves room for a timer that is late.
func (s *stopwatch) readEvery() time.Duration { return s.maxStep / 2 }

func (s *stopwatch) read() safety.Now {
	reading := s.clock.Now()
	elapsed := min(max(reading.Sub(s.last.Clock), 0), s.maxStep)
	s.last = safety.Now{Mono: s.last.Mono.Add(elapsed), Clock: reading}
	return s.last
}
