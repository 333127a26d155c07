package engine

import (
	"log/slog"

	"github.com/vigil-fd/vigil"
)

// Member returns what was last Set for id, or the zero Member.
func (p *Port) Member(id vigil.ID) vigil.Member {
	if m := p.members.Get(id); m != nil {
		return *m
	}
	return vigil.Member{}
}

// Set gives the verdict on a member. It fills in Since and makes Reason fit
// the status. If the change is an event, it queues and logs that.
func (p *Port) Set(m vigil.Member) {
	was := p.Member(m.ID)
	m.Since = was.Since
	if m.ID == p.ID && p.Unhealthy() {
		m.Reason = vigil.ReasonUnhealthy
	}
	m.Reason = fittingReason(m)
	m.Proven = m.Proven && m.Reason == vigil.ReasonExited
	if m == was {
		return
	}
	isNew := was.ID == ""
	if isNew || m.Status != was.Status || m.Epoch != was.Epoch {
		m.Since = p.watch.wall
	}
	p.members.Set(m.ID, m)
	if m.Status == vigil.Suspected && was.Status != vigil.Suspected {
		p.Stats.Suspicions++
	}
	if isEvent(was, m) {
		p.changes = append(p.changes, vigil.Event{Member: m, Was: was.Status})
		p.logVerdict(was, m)
	}
}

// fittingReason returns m's reason if its status can have it, and otherwise that
// status's default. So a machine that has no evidence from the kernel can ignore Reason.
func fittingReason(m vigil.Member) vigil.Reason {
	switch {
	case m.Status == vigil.Suspected && m.Reason == vigil.ReasonExited:
		return vigil.ReasonExited
	case m.Status == vigil.Suspected:
		return vigil.ReasonSilent
	case m.Status == vigil.Trusted && (m.Reason == vigil.ReasonPaused || m.Reason == vigil.ReasonUnhealthy):
		return m.Reason
	default:
		return vigil.ReasonNone
	}
}

// verdictTopic is shared by all verdicts, so that those on one member stay in order.
const verdictTopic = "verdict"

func (p *Port) logVerdict(was, is vigil.Member) {
	if is.ID == p.ID {
		return
	}
	addr := slog.String("addr", string(is.Addr))
	message, reason := describeVerdict(was, is)
	if message == "" {
		p.Debug("member has a new address or metadata", About(is.ID), addr)
		return
	}
	attrs := []slog.Attr{slog.String("reason", reason), slog.String("was", was.Status.String()), addr}
	if is.Proven {
		attrs = append(attrs, slog.Bool("proven", true))
	}
	p.logLine(verdictTopic, slog.LevelInfo, message, About(is.ID), attrs...)
}

// describeVerdict returns the words for a change, or none if the verdict is the same.
func describeVerdict(was, is vigil.Member) (message, reason string) {
	const trusted = "member is trusted"
	restarted := was.Epoch != 0 && is.Epoch != was.Epoch
	switch {
	case is.Status == was.Status && is.Reason == was.Reason && is.Proven == was.Proven && !restarted:
		return "", ""
	case is.Status == vigil.Suspected:
		return "member is suspected", is.Reason.String()
	case is.Status == vigil.Left:
		return "member has left", "announced"
	case is.Status == vigil.Unknown:
		return "member is unknown", "unmonitored"
	case is.Reason == vigil.ReasonPaused:
		return "member is paused, and still trusted", is.Reason.String()
	case is.Reason == vigil.ReasonUnhealthy:
		return "member is unhealthy, and still trusted", is.Reason.String()
	case restarted:
		return trusted, "restarted"
	case was.Reason == vigil.ReasonPaused:
		return trusted, "resumed"
	case was.Reason == vigil.ReasonUnhealthy:
		return trusted, "healthy"
	case was.Status == vigil.Suspected && was.Epoch != 0:
		return trusted, "recovered"
	default:
		return trusted, "joined"
	}
}

// Forget removes a member. Subscribers get an event whose status is Unknown.
func (p *Port) Forget(id vigil.ID) {
	m := p.Member(id)
	if m.ID == "" {
		return
	}
	p.members.Delete(id)
	was := m.Status
	if was == vigil.Unknown {
		return // no subscriber has heard of it
	}
	m.Status, m.Reason, m.Proven, m.Since = vigil.Unknown, vigil.ReasonNone, false, p.watch.wall
	p.changes = append(p.changes, vigil.Event{Member: m, Was: was})
	p.logLine(verdictTopic, slog.LevelInfo, "member is forgotten", About(id), slog.String("was", was.String()))
}

// AfterPublish calls f, under the lock, once this step's View is visible. A
// machine publishes its own verdicts there, so that they are never ahead of the View.
func (p *Port) AfterPublish(f func()) { p.afterPublish = append(p.afterPublish, f) }
