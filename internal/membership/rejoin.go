package membership

import (
	"log/slog"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/mono"
)

const (
	// After a node is back in touch, its neighbours' reports arrive within this many Timeouts.
	reconnectTimeouts = 2
	// Of the members that were forgotten while suspected, a node remembers this many more than it
	// trusts. That is enough to recognise a larger side, even after some of it has gone.
	spareForgotten = 64
)

// rejoins finds out when the others had dropped this node.
//
// A split has two sides, and each drops the other. Only the smaller should discard its state,
// so one confirmed report about this node is not enough: it may come from a node that was
// itself cut off. There are three signs:
//   - This node had no healthy link, and a neighbour then says that it had confirmed a report about it.
//   - This node had stalled for so long that such reports are gone.
//   - It had lost at least half of the cluster, and those same instances are back.
//
// Invariant: returned <= trusted.
type rejoins struct {
	port *engine.Port
	feed *engine.Feed[struct{}]

	isolated     bool      // no link is healthy
	expectsUntil mono.Time // a confirmed report counts until then; BeforeStart once a rejoin is reported
	overslept    bool

	// The third sign. When a node of seven is left with two others, kept is 3 and lost has four
	// epochs. Once three of those are trusted again, returned is 3: the other side was no smaller.
	trusted  int                 // other members
	lost     map[uint64]struct{} // the epochs of the members that it has suspected since the last rejoin
	returned int                 // how many of the trusted have come back from lost, net of new losses
	kept     int                 // the size of this node's side before they began to, itself included
}

func newRejoins(port *engine.Port, clock vigil.Clock) rejoins {
	feed := engine.NewFeed(clock, engine.Latest[struct{}])
	return rejoins{port: port, feed: feed, isolated: true, expectsUntil: mono.BeforeStart}
}

// linksChanged says whether this node now has a healthy link.
func (r *rejoins) linksChanged(now mono.Time, anyHealthy bool) {
	wasIsolated := r.isolated
	r.isolated = !anyHealthy
	switch {
	case r.isolated == wasIsolated:
	case r.isolated:
		r.expectsUntil = mono.Never
	case r.overslept:
		r.report("it was paused for so long that the others have forgotten it")
	case r.expectsUntil == mono.Never:
		r.expectsUntil = now.Add(reconnectTimeouts * r.port.Timeout)
	}
}

// stalled notes that this node did not run for a time. forgottenAfter is when others would have forgotten it.
func (r *rejoins) stalled(by, forgottenAfter time.Duration) {
	if by > forgottenAfter && r.trusted > 0 {
		r.overslept = true
	}
}

// droppedByNeighbour takes a neighbour's word that it has confirmed a report about this node.
func (r *rejoins) droppedByNeighbour(now mono.Time) {
	if now <= r.expectsUntil {
		r.report("a neighbour had suspected it while it was paused or cut off")
	}
}

// memberChanged follows the verdicts on the other members.
func (r *rejoins) memberChanged(was, is vigil.Member) {
	wasTrusted, isTrusted := was.Status == vigil.Trusted, is.Status == vigil.Trusted
	switch {
	case wasTrusted && !isTrusted:
		r.memberLost(is)
	case !wasTrusted && isTrusted:
		r.memberArrived(is)
	}
	forgotten := is.Status == vigil.Unknown
	replaced := !forgotten && was.Epoch != is.Epoch
	mayBeMinority := len(r.lost) > r.trusted && len(r.lost) <= r.trusted+spareForgotten
	if replaced || is.Status == vigil.Left || (forgotten && !mayBeMinority) {
		r.remove(was.Epoch)
	}
}

func (r *rejoins) memberLost(is vigil.Member) {
	r.trusted--
	r.returned = max(r.returned-1, 0)
	if r.returned == 0 {
		r.kept = r.trusted + 1
	}
	if r.lost == nil {
		r.lost = make(map[uint64]struct{})
	}
	r.lost[is.Epoch] = struct{}{}
}

func (r *rejoins) memberArrived(is vigil.Member) {
	r.trusted++
	if _, wasLost := r.lost[is.Epoch]; !wasLost {
		return
	}
	r.remove(is.Epoch)
	r.returned++
	// One member that comes back to a node that was alone may only have been paused.
	if r.returned >= max(r.kept, 2) {
		r.report("it was cut off from at least half of the cluster")
	}
}

func (r *rejoins) remove(epoch uint64) {
	delete(r.lost, epoch)
	if len(r.lost) == 0 {
		r.lost = nil
	}
}

// report tells the application, and forgets the other signs of the same absence.
func (r *rejoins) report(reason string) {
	r.expectsUntil, r.overslept = mono.BeforeStart, false
	r.lost, r.returned = nil, 0
	r.port.Info("this node has rejoined after the others had dropped it", engine.Subject{}, slog.String("reason", reason))
	r.port.AfterPublish(func() { r.feed.Publish(struct{}{}) })
}
