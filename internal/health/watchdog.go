package health

import (
	"fmt"
	"sync/atomic"
	"time"
)

const (
	// A watchdog is looked at sweepsPerLimit times within its limit, and at least once in
	// maxSweepPeriod. It fails up to two periods late: one to see the last kick, and one to see the limit pass.
	sweepsPerLimit = 16
	maxSweepPeriod = 20 * time.Millisecond

	// countedPeriods is how much of the gap between two sweeps counts against a watchdog.
	// A sweep that comes later than that was held up with the whole process.
	countedPeriods = 2
)

// Watchdog is vigil.Watchdog. Reading a clock would cost a kick some 40 ns, and
// far more if many cores then wrote the time to one place. So a kick only raises
// a flag, and a periodic sweep lowers it and keeps the time.
//
// The sweep is also what tells a pause from a deadlock: it goes on while the service
// is deadlocked, and stops with everything else while the process is paused.
type Watchdog struct {
	kicked atomic.Bool

	checks  *Checks
	name    string
	limit   time.Duration
	expired func() // if set, it is called under the lock in place of failing the check

	// The lock of checks guards the rest.
	index   int           // in the sweeper's list, or stopped
	idle    time.Duration // for how long the process has run since a sweep last saw a kick
	finding Finding
}

const stopped = -1

// sweeper is the one timer that serves all watchdogs. It runs only while there are some.
type sweeper struct {
	watchdogs []*Watchdog
	timer     Timer
	period    time.Duration // for which the timer was last set; 0 while it is not
	last      time.Time     // when the last sweep ran
}

// Watchdog is vigil.Health.Watchdog. It returns nil, which is safe to use, for a check that is ignored.
func (c *Checks) Watchdog(name string, within time.Duration) *Watchdog {
	if c == nil {
		return nil
	}
	c.mu.Lock()
	defer c.unlockAndNotify()
	name = c.checkName(name)
	if !c.checkDuration(name, within) {
		return nil
	}
	return c.startWatchdog(name, within, nil)
}

func (c *Checks) startWatchdog(name string, limit time.Duration, expired func()) *Watchdog {
	s := &c.sweeper
	if len(s.watchdogs) == maxChecks {
		c.noteMistake(name, fmt.Sprintf("it is ignored, because %d watchdogs are running: stop each when its work is done", maxChecks))
		return nil
	}
	w := &Watchdog{checks: c, name: name, limit: limit, expired: expired, index: len(s.watchdogs)}
	// Starting counts as a kick, so the time since the last sweep is not held against it.
	w.kicked.Store(true)
	s.watchdogs = append(s.watchdogs, w)
	if s.period == 0 || w.period() < s.period {
		c.scheduleSweep(w.period())
	}
	return w
}

// Kick is vigil.Watchdog.Kick. It writes only once between two sweeps, so cores
// that kick at the same time share the flag's cache line and do not fight over it.
func (w *Watchdog) Kick() {
	if w != nil && !w.kicked.Load() {
		w.kicked.Store(true)
	}
}

// Stop is vigil.Watchdog.Stop.
func (w *Watchdog) Stop() {
	if w == nil || w.checks == nil {
		return
	}
	w.checks.mu.Lock()
	defer w.checks.unlockAndNotify()
	w.remove()
}

func (w *Watchdog) remove() {
	if w == nil || w.index == stopped {
		return
	}
	w.checks.update(&w.finding, Finding{})
	s := &w.checks.sweeper
	last := len(s.watchdogs) - 1
	s.watchdogs[w.index] = s.watchdogs[last]
	s.watchdogs[w.index].index = w.index
	s.watchdogs[last] = nil
	s.watchdogs, w.index = s.watchdogs[:last], stopped
	if last == 0 {
		s.timer.Stop()
		s.period = 0
	}
}

func (w *Watchdog) period() time.Duration { return min(w.limit/sweepsPerLimit, maxSweepPeriod) }

func (c *Checks) scheduleSweep(period time.Duration) {
	s := &c.sweeper
	s.period = period
	if s.timer == nil {
		s.timer = c.clock().AfterFunc(period, c.sweep)
		return
	}
	s.timer.Reset(period)
}

func (c *Checks) sweep() {
	c.mu.Lock()
	defer c.unlockAndNotify()
	s := &c.sweeper
	if len(s.watchdogs) == 0 {
		return // the last one was stopped as the timer fired
	}
	now := c.clock().Now()
	elapsed := max(now.Sub(s.last), 0)
	s.last = now
	period := maxSweepPeriod
	for _, w := range s.watchdogs {
		w.observe(elapsed)
		period = min(period, w.period())
	}
	c.scheduleSweep(period)
}

// observe accounts for the time since the last sweep.
func (w *Watchdog) observe(elapsed time.Duration) {
	if w.kicked.Swap(false) {
		w.idle = 0
		w.checks.update(&w.finding, Finding{})
		return
	}
	if w.idle >= w.limit {
		return // it has expired already
	}
	w.idle += min(elapsed, countedPeriods*w.period())
	switch {
	case w.idle < w.limit:
	case w.expired != nil:
		w.expired()
	default:
		w.checks.update(&w.finding, Finding{w.name, fmt.Sprintf("the watchdog was not kicked within %v", w.limit)})
	}
}
