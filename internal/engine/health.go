package engine

import (
	"log/slog"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/health"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/problem"
)

const (
	// maxRecovery caps the time for which a node that keeps relapsing must pass its checks.
	maxRecovery = time.Minute
	// recoveryHalfLife is the healthy time after which one relapse is forgiven.
	recoveryHalfLife = time.Minute
)

// HealthListener is a Machine that tells others of its node's health.
type HealthListener interface {
	// HealthChanged says that [Port.Unhealthy] has changed. It is a step, like Tick. Every
	// node begins healthy: if a check fails from the start, this is the machine's first call.
	HealthChanged(now mono.Time)
}

// Unhealthy reports whether this node's service is not working, by Config.Health and
// after damping. The engine itself gives this node's Member the reason for that.
func (p *Port) Unhealthy() bool { return p.health.unhealthy }

// damper turns checks that may flap into a state that others can act on. Failure
// counts at once. Recovery counts only when it has lasted, since each change moves work.
type damper struct {
	unhealthy bool
	recovery  time.Duration // for how long the checks must pass; 0 until the first failure
	recoverAt mono.Time     // mono.Never, unless the node is unhealthy and all checks pass
	recovered mono.Time     // when it last became healthy
}

// observe takes in whether any check fails now. timeout is the shortest recovery.
func (d *damper) observe(now mono.Time, failing bool, timeout time.Duration) {
	switch {
	case failing && !d.unhealthy:
		forgiven := now.Sub(d.recovered) / recoveryHalfLife
		d.recovery = max(min(2*d.recovery>>forgiven, maxRecovery), timeout)
		d.unhealthy = true
	case failing:
		d.recoverAt = mono.Never
	case !d.unhealthy:
	case d.recoverAt == mono.Never:
		d.recoverAt = now.Add(d.recovery)
	case d.recoverAt <= now:
		d.unhealthy, d.recoverAt, d.recovered = false, mono.Never, now
	}
}

// ownHealth is what a node knows of its own service.
type ownHealth struct {
	damper
	failing []health.Finding // as of the last review; a problem stands for each
}

// followHealth makes each change of Config.Health a step, and takes in its present state. The lock is held.
func (n *Node) followHealth() {
	if n.port.config.Health == nil {
		return
	}
	n.stopFollowingHealth = n.checks().Listen(func() { n.Do(n.reviewHealth) })
	n.reviewHealth(mono.Start)
}

func (n *Node) checks() *health.Checks { return (*health.Checks)(n.port.config.Health) }

// reviewHealth reads the checks, and tells everybody if this node's health has changed.
func (n *Node) reviewHealth(now mono.Time) {
	p := &n.port
	p.raiseFindings(n.checks().Report())
	was := p.health.unhealthy
	p.health.observe(now, len(p.health.failing) > 0, p.Timeout)
	if p.health.unhealthy == was {
		return
	}
	self := p.Member(p.ID)
	self.Reason = vigil.ReasonNone // Set gives it the right one
	p.Set(self)
	if p.health.unhealthy {
		p.logLine(verdictTopic, slog.LevelInfo, "this node is unhealthy", Subject{}, slog.String("check", p.health.failing[0].Check))
	} else {
		p.logLine(verdictTopic, slog.LevelInfo, "this node is healthy again", Subject{})
	}
	if listener, ok := n.machine.(HealthListener); ok {
		listener.HealthChanged(now)
	}
}

// raiseFindings keeps a problem standing for each finding of the report, and for no other check.
func (p *Port) raiseFindings(report health.Report) {
	fails := make(map[string]bool, len(report.Failing))
	for _, f := range report.Failing {
		fails[f.Check] = true
		p.Raise(problem.Unhealthy, f.Check, f.Cause)
	}
	for _, f := range p.health.failing {
		if !fails[f.Check] {
			p.Clear(problem.Unhealthy, f.Check)
		}
	}
	p.health.failing = report.Failing
	for _, m := range report.Mistakes {
		p.Raise(problem.BadCheck, m.Check, m.Cause)
	}
}

// unready returns Stats.Unready for a node that is unhealthy.
func (h *ownHealth) unready() string {
	const unhealthy = "this node is unhealthy: "
	if len(h.failing) == 0 {
		return unhealthy + "its checks pass again, but have not yet done so for " + h.recovery.String()
	}
	first := h.failing[0]
	return unhealthy + first.Check + ": " + first.Cause[:min(len(first.Cause), maxDetail)]
}
