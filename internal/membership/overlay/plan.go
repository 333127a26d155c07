package overlay

import (
	"slices"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/membership/link"
	"github.com/vigil-fd/vigil/internal/mono"
)

const (
	// A ring neighbour that does not answer is dialled at least once in this many intervals.
	maxRedialIntervals = 8

	// A link that partition repair found is kept for an Interval and this many dial
	// timeouts, which covers a handshake and an exchange of tables.
	trialDialTimeouts = 4
)

// target is a member with which the overlay wants a link.
type target struct {
	*link.Target
	onRing    bool      // the last plan chose it; otherwise its link is surplus
	trialEnds mono.Time // if partition repair found it, its link is kept until then; otherwise 0
}

// plan dials the members that the rings ask for, and cancels the dials that they no longer do.
func (o *Overlay) plan(now mono.Time) {
	o.planAt, o.plannedAt = mono.Never, now
	for _, peer := range o.repair.takeFound() {
		// This may be the only link with another part of the cluster.
		t := o.dial(now, peer)
		t.trialEnds = now.Add(o.port.Interval + trialDialTimeouts*o.dialTimeout())
	}

	if endsAt := o.debounce.endsAt(); now < endsAt && !o.anyLinkFailing() {
		o.planAt = endsAt
		return
	}
	o.debounce.planned()

	urgent, overloaded := o.needsReplacements(), o.overloaded(now)
	for _, t := range o.targets {
		t.onRing = false
	}
	complete := true
	for direction := range o.degree {
		if !o.walk(now, direction, urgent, overloaded) {
			complete = false
		}
	}
	o.cancelSurplus(now, complete)
}

// anyLinkFailing reports whether a link that has been up is no longer healthy.
func (o *Overlay) anyLinkFailing() bool {
	return slices.ContainsFunc(o.links.All(), func(l *link.Link) bool { return l.HasBeenUp() && !l.Healthy() })
}

// needsReplacements reports whether degraded links should be replaced before they time out.
// One degraded link is most likely packet loss, and its failure would cut nobody off. Several
// may be a failed rack, and this node would be suspected if no new link were up by then.
func (o *Overlay) needsReplacements() bool {
	healthy, failing := 0, 0
	for _, t := range o.targets {
		l := o.links.To(t.ID)
		if l == nil {
			continue
		}
		if l.Healthy() {
			healthy++
		} else if t.onRing && !l.Syncing() {
			failing++
		}
	}
	return failing > 1 || healthy < 2
}

// walk dials the nearest member in one direction of one ring, and the members beyond it
// while it does not answer. It keeps as many dials pending as have failed, so it crosses a
// long run of dead members in few steps. It reports whether the link with the nearest is healthy.
func (o *Overlay) walk(now mono.Time, direction int, urgent, overloaded bool) (complete bool) {
	failed, pending := 0, 0
	timeout := o.dialTimeout()
	for id := range o.rings.nearest(direction) {
		t := o.dial(now, vigil.Peer{ID: id, Addr: o.port.Member(id).Addr})
		t.onRing = true
		l := o.links.To(id)
		// When many have failed, the network may just be slow, so later dials get longer.
		answerBy := t.Since.Add(timeout * time.Duration(1+failed/2))
		switch {
		case l != nil && l.Healthy():
			return failed+pending == 0
		case l != nil && l.Paused(): // it forwards nothing, so the ring must go round it
			failed++
		case l != nil && l.Up() && !urgent:
			return false
		case l != nil && l.Syncing():
			pending++
		case l == nil && now < answerBy:
			pending++
			o.planAt = min(o.planAt, answerBy)
		default:
			failed++
		}
		if overloaded {
			o.planAt = min(o.planAt, now.Add(timeout))
			break
		}
		if pending >= max(failed, 1) {
			break
		}
	}
	return failed+pending == 0
}

// dialTimeout is how long a dial may go unanswered before the next member is tried as well.
// A handshake takes two round trips. The eighth of an Interval allows for scheduling, and
// the last term for a node whose every packet is late.
func (o *Overlay) dialTimeout() time.Duration {
	return max(o.port.Interval/8, 2*o.links.MaxRTT(), 4*o.links.MinLatestRTT())
}

// dial returns the target for a peer. It starts dialling if the peer, or its address, is new.
func (o *Overlay) dial(now mono.Time, peer vigil.Peer) *target {
	var t *target
	i := slices.IndexFunc(o.targets, func(t *target) bool { return t.ID == peer.ID })
	switch {
	case i < 0:
		t = new(target)
		o.targets = append(o.targets, t)
	case o.targets[i].Addr == peer.Addr:
		return o.targets[i]
	default:
		t = o.targets[i]
		o.links.Cancel(t.Target)
	}
	t.Target = o.links.DialMember(now, peer, maxRedialIntervals*o.port.Interval)
	return t
}

// cancelSurplus cancels the targets that the rings no longer ask for, once their trial is
// over. It spares up to Degree of them, oldest first, while they are still useful.
func (o *Overlay) cancelSurplus(now mono.Time, ringsComplete bool) {
	spared := 0
	o.targets = slices.DeleteFunc(o.targets, func(t *target) bool {
		if t.onRing {
			return false
		}
		if now < t.trialEnds {
			o.planAt = min(o.planAt, t.trialEnds)
			return false
		}
		if spared < o.degree && o.stillUseful(now, t, ringsComplete) {
			spared++
			return false
		}
		o.links.Cancel(t.Target)
		return true
	})
}

func (o *Overlay) stillUseful(now mono.Time, t *target, ringsComplete bool) bool {
	l := o.links.To(t.ID)
	if l == nil {
		return false
	}
	awaitsReplacement := !ringsComplete && (l.Up() || l.Syncing())
	// A slow or lossy link may need far longer than its trial to show which members it leads to.
	onlyWayThere := !l.HasBeenUp() && !o.repair.trusts(t.ID)
	stillOnTrial := t.trialEnds > 0 && !l.Up() && (onlyWayThere || l.RecentlyHeard(now))
	return awaitsReplacement || stillOnTrial
}
