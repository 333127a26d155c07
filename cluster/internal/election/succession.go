package election

import (
	"cmp"
	"slices"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster/internal/consensus"
	"github.com/vigil-fd/vigil/cluster/internal/quorum"
	"github.com/vigil-fd/vigil/internal/mono"
)

// fitness says whether a member would get the leader's work done. More is better. It is the
// only part of the ranking for which a leader gives way.
type fitness uint8

const (
	fitHealthy fitness = 1 << iota
	fitInLead          // counts for more, since a healthy node that runs no work is of no use
)

// fitness ignores who is in Lead unless all say, or a node of an earlier release could never lead.
func (m member) fitness(allSay bool) (f fitness) {
	if m.reason != vigil.ReasonUnhealthy {
		f |= fitHealthy
	}
	if m.InLead && allSay {
		f |= fitInLead
	}
	return f
}

// allSayIfInLead reports whether every member that could lead publishes whether it is in Lead.
func (ms *members) allSayIfInLead(now mono.Time) bool {
	for _, m := range ms.byID {
		if m.canLead(now) && !m.HasTraits {
			return false
		}
	}
	return true
}

// bestRival compares the fittest of the other members that could lead with self. The result is
// positive if that one is fitter, and negative if it is less fit or there is none.
func (ms *members) bestRival(now mono.Time, self quorum.Instance) int {
	allSay := ms.allSayIfInLead(now)
	own, best := ms.byID[self.ID].fitness(allSay), -1
	for id, m := range ms.byID {
		if id != self.ID && m.canLead(now) {
			best = max(best, cmp.Compare(m.fitness(allSay), own))
		}
	}
	return best
}

// succession returns the members that could lead, best first: by fitness, then those that have not
// resigned, then by priority, by how long they have been voters, and by ID.
func (ms *members) succession(now mono.Time, entry *consensus.Entry) []quorum.Instance {
	seniority := make(map[quorum.Instance]int, len(entry.Config.Voters))
	for i, voter := range entry.Config.Voters {
		seniority[voter] = len(entry.Config.Voters) - i
	}
	type candidate struct {
		quorum.Instance
		fitness                         fitness
		reluctance, priority, seniority int
	}
	var candidates []candidate
	allSay := ms.allSayIfInLead(now)
	for id, m := range ms.byID {
		if !m.canLead(now) {
			continue
		}
		i := quorum.Instance{ID: id, Epoch: m.epoch}
		c := candidate{Instance: i, fitness: m.fitness(allSay), priority: m.Priority, seniority: seniority[i]}
		if hasJustSteppedDown := entry.Status == consensus.StatusNone && i == entry.Leader; hasJustSteppedDown {
			c.reluctance = 2
		} else if m.Resigned && allSay { // a released node would not agree, and each would wait for the other to campaign
			c.reluctance = 1
		}
		candidates = append(candidates, c)
	}
	slices.SortFunc(candidates, func(a, b candidate) int {
		return cmp.Or(
			cmp.Compare(b.fitness, a.fitness), cmp.Compare(a.reluctance, b.reluctance),
			cmp.Compare(b.priority, a.priority), cmp.Compare(b.seniority, a.seniority), cmp.Compare(a.ID, b.ID))
	})
	order := make([]quorum.Instance, len(candidates))
	for i, c := range candidates {
		order[i] = c.Instance
	}
	return order
}
