package vigiltest

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"runtime"
	"slices"
	"time"

	"github.com/vigil-fd/vigil"
)

// Process is one run of a service under [PlayService]. Its methods are safe for concurrent use.
//
// Go cannot stop a goroutine from outside. So a process that is frozen or dead stands still where
// it waits: for a packet, for its Clock, or in Sleep, Ticks or Do. Package time's timers obey no fault.
type Process struct {
	fleet  *Fleet
	host   *Host
	config vigil.Config
	name   string             // for messages: "n1", or "n1 (start 2)"
	labels context.Context    // marks its goroutines, so that a leak can be traced to it
	cancel context.CancelFunc // of the service's context

	// These are guarded by the network's lock.
	stopping  bool          // it has been asked to stop
	returned  bool          // its service has returned
	hungUntil time.Duration // in true time
	unwinding bool          // it is dead, the story is over, and its goroutines run again so that they can end
}

// Config returns the process's ID, Transport, Clock and Rand, and its neighbours in the
// story's topology as Peers. Its Logger writes to the timeline, from level Info.
func (p *Process) Config() vigil.Config {
	cfg := p.config
	cfg.Peers = slices.Clone(cfg.Peers)
	return cfg
}

// Seeds returns a name that stands for every process of the fleet on which a node listens.
// It follows them 2 s late. See [Network.Publish].
func (p *Process) Seeds() []vigil.Addr { return []vigil.Addr{fleetName} }

// Sleep waits until d has passed on the process's clock or ctx has ended, and returns ctx.Err().
// In either case it does not return while the process is frozen, hung or dead.
func (p *Process) Sleep(ctx context.Context, d time.Duration) error {
	rang := make(chan struct{})
	alarm := p.host.AfterFunc(d, func() { close(rang) })
	defer alarm.Stop()
	p.await(rang, ctx.Done())
	p.standStill(untilServiceRuns)
	return ctx.Err()
}

// Ticks yields the reading of the process's clock at each interval, until ctx ends. It waits
// as Sleep does. Like a [time.Ticker], it drops the ticks that a slow or paused loop has missed.
func (p *Process) Ticks(ctx context.Context, interval time.Duration) iter.Seq[time.Time] {
	return func(yield func(time.Time) bool) {
		if interval <= 0 {
			p.fail("called Ticks with an interval of %v: use a positive one", interval)
			return
		}
		due := p.host.Now().Add(interval)
		// The wait is capped, since the clock may have been stepped back.
		for p.Sleep(ctx, min(due.Sub(p.host.Now()), interval)) == nil {
			now := p.host.Now()
			due = now.Add(interval - max(now.Sub(due), 0)%interval)
			if !yield(now) {
				return
			}
		}
	}
}

// WithTimeout is [context.WithTimeout] on the process's clock. Since that clock is not
// package time's, the context's Deadline method reports only the parent's deadline.
func (p *Process) WithTimeout(parent context.Context, d time.Duration) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(parent)
	alarm := p.host.AfterFunc(d, func() { cancel(context.DeadlineExceeded) })
	return timeoutContext{Context: ctx, parent: parent}, func() {
		alarm.Stop()
		cancel(nil)
	}
}

// timeoutContext reports a cancellation whose cause is DeadlineExceeded as that error itself.
type timeoutContext struct {
	context.Context
	parent context.Context
}

func (c timeoutContext) Err() error {
	if errors.Is(context.Cause(c.Context), context.DeadlineExceeded) {
		return context.DeadlineExceeded
	}
	return c.Context.Err()
}

// Value passes over the embedded context. If package context found that one, it would
// cancel derived contexts with its error, and not with that of Err.
func (c timeoutContext) Value(key any) any { return c.parent.Value(key) }

// Do is how a process acts on what the processes share, such as a store or the test's own record.
// It calls effect once the process is neither frozen nor suspended. Calls run one at a time in the
// whole fleet, so effect needs no lock, and should not block. A hang does not hold Do up, since
// vigil's own calls to a store go on then.
//
// In a process that has died, effect is never called. Do waits until the story is over, and returns an error.
func (p *Process) Do(effect func()) error {
	for {
		p.standStill(untilProcessRuns)
		if p.dead() {
			// Time must pass, or a caller that retries at once would keep the story from ending.
			_ = p.Sleep(context.Background(), time.Millisecond)
			return fmt.Errorf("vigiltest: process %s has died", p.name)
		}
		if p.doIfRunning(effect) {
			return nil
		}
	}
}

// doIfRunning waits for its turn, during which a fault may strike, and reports whether it called effect.
func (p *Process) doIfRunning(effect func()) bool {
	p.await(p.fleet.turn, nil)
	defer func() { p.fleet.turn <- struct{}{} }()
	n := p.host.net
	n.mu.Lock()
	running := !p.host.crashed && !p.host.paused(n.present())
	n.mu.Unlock()
	if running {
		effect()
	}
	return running
}

func (p *Process) dead() bool {
	p.host.net.mu.Lock()
	defer p.host.net.mu.Unlock()
	return p.host.crashed
}

// waitKind says whether a hang holds a goroutine up, as a pause and death always do.
type waitKind int

const (
	untilProcessRuns waitKind = iota
	untilServiceRuns
)

// standStill returns once the calling goroutine may run. It waits on one of the process's own
// timers, which the network puts off for as long as the process is paused or dead.
func (p *Process) standStill(kind waitKind) {
	n := p.host.net
	for {
		n.mu.Lock()
		now := n.present()
		hung := kind == untilServiceRuns && now < p.hungUntil
		if stopped := hung || p.host.crashed || p.host.paused(now); p.unwinding || !stopped {
			n.mu.Unlock()
			return
		}
		rang := make(chan struct{})
		resumes := max(now, p.host.machine.clock.since)
		if hung {
			resumes = max(resumes, p.hungUntil)
		}
		n.hold(&task{index: -1, host: p.host, call: func() { close(rang) }}, resumes)
		n.mu.Unlock()
		p.await(rang, nil)
	}
}

// await receives from either channel. A goroutine that still waits when PlayService returns has
// been reported as a leak. It is ended here, so that the bubble does not panic over it as well.
func (p *Process) await(first, second <-chan struct{}) {
	select {
	case <-first:
	case <-second:
	case <-p.fleet.over:
		runtime.Goexit()
	}
}

// fail records a reason for the test to fail. It may be called on any goroutine.
func (p *Process) fail(format string, args ...any) {
	p.fleet.fail(fmt.Errorf("process %s %s", p.name, fmt.Sprintf(format, args...)))
}
