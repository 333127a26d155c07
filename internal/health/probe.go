package health

import (
	"context"
	"fmt"
	"time"
)

// probe calls a check again and again. Each call sets the timer for the next only
// when it ends, so a call that hangs is never joined by another.
type probe struct {
	checks *Checks
	name   string
	every  time.Duration
	check  func(context.Context) error

	// The lock of checks guards the rest.
	timer   Timer
	call    *call // the one that is running, or nil
	finding Finding
	stopped bool
}

// call is one call of a probe's check.
type call struct {
	began    time.Time
	cancel   context.CancelCauseFunc
	deadline *Watchdog // is never kicked; unlike a timer, it does not count a pause
	overdue  bool
}

// Probe is vigil.Health.Probe.
func (c *Checks) Probe(name string, every time.Duration, check func(context.Context) error) (stop func()) {
	if c == nil {
		return func() {}
	}
	c.mu.Lock()
	defer c.unlockAndNotify()
	name = c.checkName(name)
	if check == nil {
		c.noteMistake(name, "it is ignored, because its function is nil")
	}
	if check == nil || !c.checkDuration(name, every) {
		return func() {}
	}
	p := &probe{checks: c, name: name, every: every, check: check}
	p.timer = c.clock().AfterFunc(0, p.run)
	return p.stop
}

func (p *probe) run() {
	ctx, ok := p.begin()
	if !ok {
		return
	}
	cause := "the probe ended its goroutine" // unless it returns or panics
	defer func() {
		if r := recover(); r != nil {
			cause = fmt.Sprintf("the probe panicked: %v", r)
		}
		p.end(cause)
	}()
	cause = describe(p.check(ctx))
}

func (p *probe) begin() (ctx context.Context, ok bool) {
	c := p.checks
	c.mu.Lock()
	defer c.unlockAndNotify()
	if p.stopped {
		return nil, false
	}
	ctx, cancel := context.WithCancelCause(context.Background())
	p.call = &call{began: c.clock().Now(), cancel: cancel, deadline: c.startWatchdog(p.name, p.every, p.expire)}
	return ctx, true
}

// expire fails the probe, whose call has taken too long. The lock is held.
func (p *probe) expire() {
	p.call.overdue = true
	p.checks.update(&p.finding, Finding{p.name, fmt.Sprintf("the probe did not return within %v", p.every)})
	p.call.cancel(context.DeadlineExceeded)
}

// end records the result of a call, which passed if cause is empty.
func (p *probe) end(cause string) {
	c := p.checks
	c.mu.Lock()
	defer c.unlockAndNotify()
	if p.stopped {
		return
	}
	ended := p.call
	p.release()
	switch {
	case ended.overdue:
		// A late answer changes nothing, or a probe that is always too slow would pass between its calls.
	case cause == "":
		c.update(&p.finding, Finding{})
	default:
		c.update(&p.finding, Finding{p.name, cause})
	}
	took := min(max(c.clock().Now().Sub(ended.began), 0), p.every)
	p.timer.Reset(p.every - took)
}

// release frees what the running call holds, if there is one.
func (p *probe) release() {
	if p.call != nil {
		p.call.deadline.remove()
		p.call.cancel(nil)
		p.call = nil
	}
}

func (p *probe) stop() {
	p.checks.mu.Lock()
	defer p.checks.unlockAndNotify()
	p.stopped = true
	p.timer.Stop()
	p.release()
	p.checks.update(&p.finding, Finding{})
}
