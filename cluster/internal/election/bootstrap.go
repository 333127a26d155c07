package election

import (
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster/internal/consensus"
	"github.com/vigil-fd/vigil/cluster/internal/quorum"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/mono"
)

// bootstrap is what decides whether this node starts a group. A seed does so when it hears of
// none, and any node when the old one can never have a quorum again.
type bootstrap struct {
	listenUntil   mono.Time // no first group is bootstrapped before this
	minoritySince mono.Time // since when no majority has been in reach; Never while one is
	warrantedAt   mono.Time // since when there has been a reason to bootstrap; Never while there is none
}

func (e *Election) tickBootstrap(now mono.Time) {
	b := &e.bootstrap
	reason := e.reasonToBootstrap(now)
	if reason == "" {
		b.warrantedAt = mono.Never
		return
	}
	b.warrantedAt = min(b.warrantedAt, now)

	// Other nodes probably have the same reason. They take turns in order of ID, and the rest
	// hear of the first one's group before their turn comes. Paused members are left out, or the
	// new voters might lack a majority as the old ones do.
	members := slices.DeleteFunc(e.members.trusted(), func(i quorum.Instance) bool { return !e.members.responsive(now, i) })
	voters := e.members.voting(members)
	if len(voters) == 0 {
		b.warrantedAt = mono.Never
		return
	}
	wait := e.timing.stagger * time.Duration(slices.Index(members, e.self)) / time.Duration(len(members))
	if e.current != nil {
		wait += e.timing.settle // a newer entry may be on its way
	}
	if !e.waitUntil(now, b.warrantedAt.Add(wait)) {
		return
	}
	b.warrantedAt, b.minoritySince = mono.Never, mono.Never

	g := &group{Group: e.node.Bootstrap(e.port.Wall().UnixNano(), voters, consensus.Announcement{Lease: e.timing.lease})}
	e.groups = append(e.groups, g)
	e.changed(now, g)
	e.port.Info("this node has bootstrapped a group of voters", engine.Subject{}, slog.Int("voters", len(voters)), slog.String("reason", reason))
}

// reasonToBootstrap says why a new group is called for, or returns "".
func (e *Election) reasonToBootstrap(now mono.Time) string {
	b, g := &e.bootstrap, e.current
	if g == nil {
		if !e.waitUntil(now, b.listenUntil) {
			return ""
		}
		if !e.opts.IsOwnSeed() {
			e.wakeAt(now, now.Add(e.port.Timeout)) // a seed's name may yet resolve to this node
			return ""
		}
		if len(e.members.trusted()) < e.opts.Expect {
			return ""
		}
		return "it is a seed, and has heard of none"
	}

	if g.viable() || e.isLed(now, g) {
		b.minoritySince = mono.Never
		return ""
	}
	b.minoritySince = min(b.minoritySince, now)
	if len(e.missingVoters(now, g)) == 0 {
		return "every voter of the last set is here, has left or was removed"
	}
	if e.opts.MinorityAfter > 0 && e.waitUntil(now, b.minoritySince.Add(e.opts.MinorityAfter)) {
		return "Options.MinorityAfter has passed"
	}
	return ""
}

// missingVoters returns, in order, the voters that may be running somewhere out of reach, where
// they could be part of a majority. One whose ID is here in any instance is not.
func (e *Election) missingVoters(now mono.Time, g *group) []vigil.ID {
	var missing []vigil.ID
	gone := g.Gossip().Gone
	for i, voter := range g.voters() {
		if !gone.Has(i) && !e.members.byID[voter.ID].responsive(now) {
			missing = append(missing, voter.ID)
		}
	}
	slices.Sort(missing)
	return slices.Compact(missing)
}

// Remove takes an operator's word that a member which is out of reach will not return.
func (e *Election) Remove(now mono.Time, id vigil.ID) error {
	m, known := e.members.byID[id]
	if m.status == vigil.Trusted {
		return fmt.Errorf("%q is trusted: stop it first, since only a member that is gone can be removed", id)
	}
	for _, g := range e.groups {
		for i, voter := range g.voters() {
			if voter.ID == id {
				known = true
				g.MarkGone(i)
			}
		}
		e.changed(now, g)
	}
	if !known {
		return fmt.Errorf("%q is neither a member nor a voter: check the name", id)
	}
	e.port.Info("member was removed", engine.About(id), slog.String("reason", "an operator says that it is gone for good"))
	return nil
}
