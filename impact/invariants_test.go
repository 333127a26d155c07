package impact

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/mono"
)

// A check takes time in proportion to the system. So only a system of about checkedSize
// targets is checked at every step, and a larger one ever more rarely.
const checkedSize = 10

// sparseChecks is a prime, so that it does not keep in step with the rounds.
const sparseChecks = 13

// checkingClock checks the invariants that the monitor's types state. The engine reads
// its clock under the lock before each step, which is when they must hold.
type checkingClock struct {
	vigil.Clock
	t       testingT
	machine *monitor // nil until the monitor has started
	sparse  bool     // only one step in sparseChecks is checked, because the run is long
	steps   int
}

func (c *checkingClock) Now() time.Time {
	now := c.Clock.Now()
	if c.machine == nil {
		return now
	}
	size := max(len(c.machine.roster.targets)/checkedSize, 1)
	c.steps++
	every := size * size
	if c.sparse {
		every *= sparseChecks
	}
	if c.steps%every != 0 {
		return now
	}
	if err := c.machine.check(); err != nil {
		c.t.Errorf("a broken invariant at %v: %v", now, err)
		c.machine = nil
	}
	return now
}

func (m *monitor) check() error {
	for _, member := range m.roster.members {
		needsEpoch := member.status == vigil.Trusted || member.status == vigil.Left
		switch {
		case m.port.Member(member.id).Status != member.status:
			return fmt.Errorf("the View does not show %s as %v", member.id, member.status)
		case needsEpoch && member.epoch == 0:
			return fmt.Errorf("%s is %v without an epoch", member.id, member.status)
		}
	}
	if err := m.checkWatches(); err != nil {
		return err
	}
	for id := range m.verdict.policy().members {
		if m.verdict.trusted.has(id) != suppliesWeight(m.port.Member(id)) {
			return fmt.Errorf("the verdict and the View disagree on %s", id)
		}
	}
	for _, member := range m.batch.members {
		if !member.answered {
			return fmt.Errorf("%s is in the batch without an answer", member.id)
		}
	}
	switch {
	case m.round.ended && !m.scheduler.queue.empty():
		return errors.New("queries are waiting after the round has ended")
	case m.round.pacedFrom < m.round.startedAt:
		return errors.New("the round is paced from before its start")
	case m.verdict.latest.Trusted != m.verdict.trusted.meetsThresholds(), m.verdict.latest.Stale != m.verdict.stale:
		return errors.New("the published verdict is out of date")
	}
	if p, ok := m.rule.(*messagePattern); ok {
		if err := p.check(); err != nil {
			return err
		}
	}
	return errors.Join(m.roster.check(), m.scheduler.check(m.roster.targets), m.verdict.trusted.check(), m.responder.callers.check())
}

func (m *monitor) checkWatches() error {
	open, nextDue := 0, mono.Never
	for _, member := range m.roster.members {
		w := &member.exit
		if w.isOpen() {
			open++
		} else if w.source.IsOpen() {
			return fmt.Errorf("%s has a watch that is not counted", member.id)
		}
		if w.state == confirming {
			nextDue = min(nextDue, w.alarm.At())
		}
	}
	if open != m.exits.open || open > maxWatches || nextDue != m.exits.alarms.Next() {
		return fmt.Errorf("%d watches are open and %d counted; the next alarm is %v, not %v", open, m.exits.open, m.exits.alarms.Next(), nextDue)
	}
	return nil
}

func (p *messagePattern) check() error {
	for _, member := range p.monitor.roster.members {
		if p.answers.has(member.id) && !member.answered {
			return fmt.Errorf("%s counts toward the round without an answer", member.id)
		}
		if p.working.has(member.id) != (p.answers.has(member.id) && !member.unhealthy) {
			return fmt.Errorf("the weight of %s in the round does not follow its answer and its health", member.id)
		}
	}
	enough := p.working.meetsThresholds() || p.answers.meetsAwaits()
	if enough && p.phase != closed {
		return errors.New("the round has enough answers, and is not closed")
	}
	return p.answers.check()
}

func (r *roster) check() error {
	if len(r.targets) != len(r.peers) || len(r.byTag) != len(r.peers) {
		return errors.New("there is not one target for each peer")
	}
	if len(r.byID) != len(r.members) || len(r.byIDHash) != len(r.members) {
		return errors.New("the members' indexes have another size than their list")
	}
	for i, t := range r.targets {
		switch {
		case t.peer != r.peers[i], r.byTag[t.tag] != t, t.removed:
			return fmt.Errorf("target %v is not that of peer %d", t.peer, i)
		case t.member != nil && r.byID[t.member.id] != t.member:
			return fmt.Errorf("target %v has a member that was removed", t.peer)
		case t.member != nil && !slices.Contains(t.member.targets, t):
			return fmt.Errorf("target %v is not among its member's", t.peer)
		case t.peer.ID != "" && t.member != r.byID[t.peer.ID]:
			return fmt.Errorf("target %v has another member", t.peer)
		case max(t.firstQueryAt, t.sampledQueryAt) > t.lastQueryAt:
			return fmt.Errorf("target %v knows of a query after its last", t.peer)
		}
	}
	return nil
}

func (s *scheduler) check(targets []*target) error {
	var queued, unqueried, linked int
	for _, t := range targets {
		if t.entry.queued {
			queued++
		}
		if t.unqueried {
			unqueried++
		}
		if t.unqueried && !t.entry.queued {
			return fmt.Errorf("target %v is owed a query, and is not in the queue", t.peer)
		}
	}
	for t := s.queue.head; t != nil && linked <= queued; t = t.entry.next {
		linked++
	}
	if linked != queued || unqueried != s.unqueried {
		return fmt.Errorf("%d targets are queued and %d linked; %d are unqueried and %d counted", queued, linked, unqueried, s.unqueried)
	}
	return nil
}

func (t *tally) check() error {
	fresh := newTally(t.policy)
	fresh.fill(t.has)
	same := fresh.belowThreshold == t.belowThreshold && fresh.belowAwait == t.belowAwait
	for i := range t.sums {
		same = same && fresh.sums[i].nodes == t.sums[i].nodes && fresh.sums[i].weight.Cmp(&t.sums[i].weight) == 0
	}
	if !same {
		return errors.New("a tally differs from a fresh count")
	}
	return nil
}

func (s *callers) check() error {
	if len(s.list) > maxCallers || len(s.index) != len(s.list) {
		return fmt.Errorf("there are %d callers, and %d in the index", len(s.list), len(s.index))
	}
	for i, c := range s.list {
		if s.index[c.key] != i {
			return fmt.Errorf("caller %d is indexed elsewhere", i)
		}
	}
	return nil
}
