package election

import (
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/mono"
)

// founding is what decides whether this node starts a lineage.
type founding struct {
	listenUntil   mono.Time // no first lineage is founded before this
	minoritySince mono.Time // since when no majority has been in reach; Never while one is
	warrantedAt   mono.Time // since when there has been a reason to found; Never while there is none
}

func (e *Election) considerFounding(now mono.Time) {
	f := &e.founding
	reason := e.reasonToFound(now)
	if reason == "" {
		f.warrantedAt = mono.Never
		return
	}
	f.warrantedAt = min(f.warrantedAt, now)

	// Other nodes probably have the same reason. They take turns in order of ID, and the rest
	// hear of the first one's lineage before their turn comes. Paused members are left out, or the
	// new voters might lack a majority as the old ones do.
	members := slices.DeleteFunc(e.members.trusted(), func(i instance) bool { return !e.members.responsive(now, i) })
	wait := e.timing.stagger * time.Duration(slices.Index(members, e.self)) / time.Duration(len(members))
	if e.current != nil {
		wait += e.timing.settle // a newer decree may be on its way
	}
	if !e.reached(now, f.warrantedAt.Add(wait)) {
		return
	}
	f.warrantedAt, f.minoritySince = mono.Never, mono.Never

	// A node's own entry in the View dates from its start.
	wallClock := e.port.Member(e.self.id).Since.Add(now.Sub(mono.Start))
	l := &lineage{gossip: gossip{id: lineageID{wallClock.UnixNano(), e.self.epoch}}}
	e.lineages = append(e.lineages, l)
	e.adopt(now, l, decree{stamp: stamp{index: 1}, lease: e.timing.lease, voters: newVoterSet(members, e.self.epoch)})
	e.port.Info("this node has founded a set of voters", engine.Subject{}, slog.Int("voters", len(members)), slog.String("reason", reason))
}

// reasonToFound says why a new lineage is called for, or returns "".
func (e *Election) reasonToFound(now mono.Time) string {
	f, l := &e.founding, e.current
	if l == nil {
		if !e.reached(now, f.listenUntil) {
			return ""
		}
		if !e.opts.IsOwnSeed() {
			e.reached(now, now.Add(e.port.Timeout)) // a seed's name may yet resolve to this node
			return ""
		}
		if len(e.members.trusted()) < e.opts.Expect {
			return ""
		}
		return "it is a seed, and has heard of none"
	}

	if l.viable() || e.isLed(now, l) {
		f.minoritySince = mono.Never
		return ""
	}
	f.minoritySince = min(f.minoritySince, now)
	if len(e.missingVoters(now, l)) == 0 {
		return "every voter of the last set is here, has left or was removed"
	}
	if e.opts.MinorityAfter > 0 && e.reached(now, f.minoritySince.Add(e.opts.MinorityAfter)) {
		return "Options.MinorityAfter has passed"
	}
	return ""
}

// missingVoters returns, in order, the voters that may be running somewhere out of reach, where
// they could be part of a majority. One whose ID is here in any instance is not.
func (e *Election) missingVoters(now mono.Time, l *lineage) []vigil.ID {
	var missing []vigil.ID
	for i, voter := range l.decree.voters.list {
		if !l.gone.has(i) && !e.members.byID[voter.id].responsive(now) {
			missing = append(missing, voter.id)
		}
	}
	slices.Sort(missing)
	return slices.Compact(missing)
}

// Remove takes an operator's word that a member which is out of reach will not return.
func (e *Election) Remove(id vigil.ID) error {
	m, known := e.members.byID[id]
	if m.status == vigil.Trusted {
		return fmt.Errorf("%q is trusted: stop it first, since only a member that is gone can be removed", id)
	}
	for _, l := range e.lineages {
		for i, voter := range l.decree.voters.list {
			if voter.id == id {
				known = true
				l.gone.add(i)
			}
		}
		e.changed(l)
	}
	if !known {
		return fmt.Errorf("%q is neither a member nor a voter: check the name", id)
	}
	e.port.Info("member was removed", engine.About(id), slog.String("reason", "an operator says that it is gone for good"))
	return nil
}
