package impact

import (
	"fmt"
	"log/slog"
	"slices"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/engine"
)

// verdict weighs the Trusted nodes that are healthy. It publishes the result once at the end of
// each step that changes it, so that no subscriber sees the levels of a half-finished round.
//
// Invariant: between steps, latest is what trusted and stale give.
type verdict struct {
	port    *engine.Port
	trusted *tally
	stale   bool
	dirty   bool // publish will run when this step ends
	closed  bool

	// lastChange is the member that has last changed a level in this step, if any, for the log.
	lastChange vigil.Member

	latest *Trust // shared with readers, so it is replaced and never changed
	feed   *engine.Feed[*Trust]
}

func newVerdict(port *engine.Port, clock vigil.Clock) *verdict {
	return &verdict{port: port, feed: engine.NewFeed(clock, engine.Latest[*Trust])}
}

func (v *verdict) policy() *compiledPolicy { return v.trusted.policy }

// setPolicy weighs the present View by a new policy.
func (v *verdict) setPolicy(p *compiledPolicy) {
	v.trusted = newTally(p)
	v.trusted.fill(func(id vigil.ID) bool { return suppliesWeight(v.port.Member(id)) })
	v.markDirty()
}

// set shows a member in the View, and adds or removes its weight.
func (v *verdict) set(m vigil.Member) {
	v.port.Set(m)
	changed := v.trusted.set(m.ID, suppliesWeight(m))
	if changed {
		v.lastChange = m
		v.markDirty()
	}
}

func (v *verdict) setStale(stale bool) {
	if stale != v.stale {
		v.stale = stale
		v.markDirty()
	}
}

func (v *verdict) markDirty() {
	if !v.dirty {
		v.dirty = true
		v.port.AfterPublish(v.publish)
	}
}

func (v *verdict) publish() {
	v.dirty = false
	t := v.trusted.trust()
	t.Stale = v.stale
	cause := v.lastChange
	v.lastChange = vigil.Member{}
	if v.latest != nil && v.latest.equal(t) {
		return
	}
	v.log(t, cause)
	v.latest = &t
	v.feed.Publish(&t)
}

// log reports a new verdict at Info, and new levels under the same verdict at Debug.
// A monitor starts out not trusting the system, which is no news.
func (v *verdict) log(t Trust, cause vigil.Member) {
	var was Trust
	if v.latest != nil {
		was = *v.latest
	}
	turned := t.Trusted != was.Trusted || t.Stale != was.Stale
	switch {
	case v.closed:
	case turned && v.port.Logs(slog.LevelInfo):
		v.port.Info("the trust verdict has changed", engine.Subject{},
			slog.Bool("trusted", t.Trusted), slog.Bool("stale", t.Stale), slog.Any("levels", t.Levels),
			slog.String("reason", v.explain(t, cause)))
	case !slices.Equal(t.Levels, was.Levels) && v.port.Logs(slog.LevelDebug):
		v.port.Debug("the trust levels have changed", engine.Subject{}, slog.Any("levels", t.Levels), slog.Any("critical", t.Critical))
	}
}

// explain says why the verdict is t, and which member's change, if any, has made it so.
func (v *verdict) explain(t Trust, cause vigil.Member) string {
	reason := "every subset meets its threshold"
	short := slices.IndexFunc(t.Subsets(), func(s SubsetTrust) bool { return !s.Trusted })
	if short >= 0 {
		label := v.policy().source[short].label(short)
		reason = fmt.Sprintf("%s has a weight of %v and needs %v", label, t.Levels[short], t.Thresholds[short])
	}
	if cause.Reason == vigil.ReasonUnhealthy {
		reason += fmt.Sprintf(", now that %q is unhealthy", cause.ID)
	} else if cause.ID != "" {
		reason += fmt.Sprintf(", now that %q is %v", cause.ID, cause.Status)
	}
	if t.Stale {
		reason = "a round is overdue; as last known, " + reason
	}
	return reason
}

// unready says why a service should not rely on the system, or returns "".
func (v *verdict) unready() string {
	switch {
	case v.latest.Stale:
		return "the trust verdict is stale"
	case !v.latest.Trusted:
		return "too little of the system is up"
	}
	return ""
}

// close ends the subscriptions. The last verdict can still be read, and is marked as Stale.
func (v *verdict) close() {
	v.closed = true
	v.feed.Close()
	v.setStale(true)
}
