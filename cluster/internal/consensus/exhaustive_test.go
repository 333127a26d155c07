package consensus

import (
	"errors"
	"flag"
	"fmt"
	"iter"
	"slices"
	"strings"
	"testing"
)

var large = flag.Bool("large", false, "check larger configurations exhaustively, which takes some minutes and gigabytes")

// limits bound the histories that are explored.
type limits struct {
	campaigns, changes, leaves int
	exits                      bool // the nodes that leave are killed, and say nothing
	firstLeader                bool // n0 has won the first campaign, before any other began
}

// The voters that a leader may change to: with the joiner, without one of the first, and with one replaced.
var targets = []nodeSet{0b1111, 0b0011, 0b0101, 0b0110, 0b1011, 0b1101, 0b1110}

func TestEveryInterleavingIsSafe(t *testing.T) {
	all := []limits{{campaigns: 3, leaves: 2, firstLeader: true}, {campaigns: 1, changes: 1, leaves: 2, exits: true, firstLeader: true}}
	// The race detector makes this ten times slower, and has nothing to find in it. CI runs it without.
	if !testing.Short() && !raceEnabled {
		all = append(all,
			limits{campaigns: 2, changes: 1, leaves: 2},
			limits{campaigns: 2, changes: 2, leaves: 2, firstLeader: true},
			limits{campaigns: 1, changes: 2, leaves: 2, exits: true, firstLeader: true},
			limits{campaigns: 2, changes: 1, leaves: 2, exits: true, firstLeader: true},
			limits{campaigns: 3, changes: 1, leaves: 1, firstLeader: true})
	}
	if *large {
		all = []limits{
			{campaigns: 4, leaves: 2, firstLeader: true},
			{campaigns: 3, changes: 1, leaves: 2, firstLeader: true},
			{campaigns: 2, changes: 2, leaves: 2, exits: true, firstLeader: true},
		}
	}
	for _, l := range all {
		t.Run(fmt.Sprintf("%+v", l), func(t *testing.T) {
			states, err := explore(l)
			if err != nil {
				t.Fatal(err)
			}
			t.Logf("%d states", states)
		})
	}
}

// step describes a transition, for the story of a failure.
type step struct {
	node   int
	action string
	others nodeSet
}

// explore visits every state within the limits, breadth first, so that a failure comes with a shortest story.
func explore(l limits) (states int, err error) {
	m, first := newModel(l)
	if l.firstLeader {
		first = m.withFirstLeader(first)
	}
	queue, parents := []state{first}, []int32{-1}
	seen := map[state]struct{}{first: {}}
	for at := 0; at < len(queue); at++ {
		s := queue[at]
		if err := m.check(&s); err != nil {
			return len(queue), fmt.Errorf("%w, after:\n%s", err, m.story(queue, parents, at))
		}
		m.successors(&s, func(next state, _ step) {
			if _, known := seen[next]; !known {
				seen[next] = struct{}{}
				queue, parents = append(queue, next), append(parents, int32(at))
			}
		})
	}
	return len(queue), nil
}

func (m *model) story(queue []state, parents []int32, at int) string {
	var lines []string
	for ; parents[at] >= 0; at = int(parents[at]) {
		var line string
		m.successors(&queue[parents[at]], func(next state, s step) {
			if next == queue[at] {
				e := m.entries[next.nodes[s.node].entry]
				line = fmt.Sprintf("n%d %s %v, and holds %v with %v", s.node, s.action, s.others, e.ID, e.Config)
			}
		})
		lines = append(lines, line)
	}
	slices.Reverse(lines)
	return strings.Join(lines, "\n")
}

// successors offers every call to every running node. It is for the Node to refuse those that the rules forbid.
func (m *model) successors(s *state, emit func(state, step)) {
	if m.isDecided(s) {
		return
	}
	for i := range modelNodes {
		if !s.running().has(i) {
			continue
		}
		m.backOthers(s, i, emit)
		if int(s.campaigns) < m.campaigns {
			m.campaign(s, i, emit)
		}
		if s.nodes[i].pending != 0 || s.nodes[i].leads {
			m.countBackers(s, i, emit)
		}
		if s.nodes[i].leads {
			m.changeVoters(s, i, emit)
		}
	}
}

// isDecided reports whether no campaign is left, and only the winner of the latest term can still
// act. Without exits, every property is about two terms, so nothing that it does alone can break one.
func (m *model) isDecided(s *state) bool {
	entries := s.entries()
	latest := m.entries[entries[len(entries)-1]].ID.Term
	return !m.exits && int(s.campaigns) == m.campaigns && !slices.ContainsFunc(s.nodes[:], func(n nodeState) bool {
		return n.pending != 0 || (n.leads && m.entries[n.entry].ID.Term != latest)
	})
}

// backOthers lets node i vote for each other candidate, and acknowledge each other leader's entry.
func (m *model) backOthers(s *state, i int, emit func(state, step)) {
	for j, other := range s.nodes {
		wantsBackers := other.pending != 0 || m.wantsAcks(&other)
		if j == i || !wantsBackers || other.backers.has(i) || m.hasEnoughBackers(s, j) {
			continue
		}
		a := m.wake(s, i)
		if !m.hearBackers(a, s, j, 0) {
			continue
		}
		back, action := a.Acknowledge, "acknowledges"
		if other.pending != 0 {
			back, action = a.Vote, "votes for"
		}
		if back(&a.group) {
			next := m.save(*s, a)
			next.nodes[j].backers |= 1 << i
			emit(next, step{i, action, 1 << j})
		}
	}
}

// hasEnoughBackers reports whether node j and its backers are a quorum. A further backer would only narrow its own choices.
func (m *model) hasEnoughBackers(s *state, j int) bool {
	config := &m.entries[s.nodes[j].entry].Config
	return !m.awaitsWitnesses(&s.nodes[j]) && config.IsQuorum((s.nodes[j].backers|1<<j).positions(config), nil)
}

// campaign lets node i campaign after hearing any entry and any other node's highest term.
func (m *model) campaign(s *state, i int, emit func(state, step)) {
	for _, ref := range s.entries() {
		for j := range modelNodes {
			isNews := s.nodes[j].highest > s.nodes[i].highest
			if j != i && !isNews {
				continue
			}
			a := m.wake(s, i)
			m.hear(a, ref)
			a.Observe(s.nodes[j].highest.unpack())
			a.Campaign(&a.group, 0)
			next := m.save(*s, a)
			next.campaigns++
			emit(next, step{i, "campaigns, having heard from", 1 << j})
		}
	}
}

// countBackers lets node i try to win or to commit, while any of the others leave or have left.
func (m *model) countBackers(s *state, i int, emit func(state, step)) {
	var sufficient []nodeSet
	for leaves := range m.mayLeave(s, allNodes&^(1<<i)) {
		if slices.ContainsFunc(sufficient, func(fewer nodeSet) bool { return fewer&^leaves == 0 }) {
			continue // the further leaves can as well come later
		}
		a := m.wake(s, i)
		m.hearBackers(a, s, i, s.nodes[i].backers)
		if !a.Vote(&a.group) {
			a.Acknowledge(&a.group)
		}
		if !m.hearLeaves(a, s, leaves) {
			continue
		}
		won := a.BecomeLeader(&a.group, active)
		if !won && !a.Commit() {
			continue
		}
		sufficient = append(sufficient, leaves)
		next, action := m.save(*s, a), "wins, having heard the leaves of"
		next.leave(leaves)
		if !won {
			next.committed |= 1 << slices.Index(s.entries(), s.nodes[i].entry)
			action = "commits, having heard the leaves of"
		}
		emit(next, step{i, action, leaves})
	}
}

// mayLeave yields the subsets of nodes that can all have left within the limit, each after its own subsets.
func (m *model) mayLeave(s *state, nodes nodeSet) iter.Seq[nodeSet] {
	return func(yield func(nodeSet) bool) {
		for leaves := range nodes + 1 {
			if leaves&^nodes == 0 && (leaves|s.left).count() <= m.leaves && !yield(leaves) {
				return
			}
		}
	}
}

func (m *model) changeVoters(s *state, i int, emit func(state, step)) {
	m.completeChange(s, i, emit)
	if int(s.changes) == m.changes {
		return
	}
	for _, target := range targets {
		if a := m.wake(s, i); target.has(i) && a.BeginChange(target.instances(), active) {
			next := m.save(*s, a)
			next.changes++
			emit(next, step{i, "begins a change to", target})
		}
	}
}

// completeChange lets the leader try to leave a joint configuration. With exits it may take any
// voters to be in touch, so long as no other node has witnessed the exit of one of them.
// Without exits that does not matter, and all are taken to have acknowledged.
func (m *model) completeChange(s *state, i int, emit func(state, step)) {
	config := &m.entries[s.nodes[i].entry].Config
	if !m.exits {
		a := m.wake(s, i)
		m.hearBackers(a, s, i, allNodes)
		if a.CompleteChange(allNodes.positions(config), active) {
			emit(m.save(*s, a), step{i, "completes the change", 0})
		}
		return
	}
	if !config.Joint() {
		return
	}
	for others := range (allNodes &^ (1 << i)).subsets {
		inTouch := others | 1<<i
		var struckElsewhere nodeSet
		for k, node := range s.nodes {
			if !inTouch.has(k) {
				struckElsewhere |= node.struck
			}
		}
		hasNonVoter := len(inTouch.instances()) > inTouch.positions(config).Count()
		if struckElsewhere&inTouch != 0 || hasNonVoter {
			continue
		}
		a := m.wake(s, i)
		a.inTouch = inTouch
		m.hearBackers(a, s, i, s.nodes[i].backers|1<<i)
		if m.hearLeaves(a, s, a.struck) && a.CompleteChange(inTouch.positions(config), active) {
			emit(m.save(*s, a), step{i, "completes the change, in touch with", inTouch})
		}
	}
}

func (m *model) check(s *state) error {
	if m.exits {
		// A committed entry may be lost with those that held it, so only the sides are checked.
		return errors.Join(m.checkSides(s), m.checkQuorums(s))
	}
	if err := m.checkWinners(s); err != nil {
		return err
	}
	if err := m.checkPromises(s); err != nil {
		return err
	}
	return m.checkSides(s)
}

// checkWinners demands that the winner of each term held every entry that is committed in an earlier one, or a newer entry.
func (m *model) checkWinners(s *state) error {
	entries := s.entries()
	for at, ref := range entries {
		if s.committed>>at&1 == 0 {
			continue
		}
		committed := m.entries[ref].ID
		for _, laterRef := range entries[at+1:] {
			later := &m.entries[laterRef]
			if later.ID.Term != committed.Term && later.wonOn.Compare(committed) < 0 {
				return fmt.Errorf("%v is committed, but term %v was won on %v", committed, later.ID.Term, later.wonOn)
			}
		}
	}
	return nil
}

// checkPromises demands that a leader cannot commit once a quorum has promised a higher term in place of acknowledging.
func (m *model) checkPromises(s *state) error {
	for i, node := range s.nodes {
		if !node.leads || node.committed {
			continue
		}
		entry := &m.entries[node.entry]
		refusers := s.promisedAbove(pack(entry.ID.Term)) &^ node.backers
		if entry.Config.IsQuorum(refusers.positions(&entry.Config), nil) && m.canCommit(s, i, node.backers|s.running()&^refusers, s.left) {
			return fmt.Errorf("n%d can commit %v, although %v have promised a higher term", i, entry.ID, refusers)
		}
	}
	return nil
}

// checkSides demands that no split of the running nodes leaves two leaders that can each go on committing.
func (m *model) checkSides(s *state) error {
	for i := range modelNodes {
		for j := range i {
			if !s.nodes[i].leads || !s.nodes[j].leads {
				continue
			}
			bystanders := allNodes &^ (1<<i | 1<<j)
			for leaves := range m.mayLeave(s, bystanders) {
				running := s.running() &^ leaves
				for others := range (running & bystanders).subsets {
					here := others | 1<<i
					there := running &^ here
					if m.canCommit(s, i, m.wouldAcknowledge(s, i, here), leaves) && m.canCommit(s, j, m.wouldAcknowledge(s, j, there), leaves) {
						return fmt.Errorf("n%d can go on with %v, and n%d with %v, once %v have left", i, here, j, there, leaves)
					}
				}
			}
		}
	}
	return nil
}

// checkQuorums demands that no split of the running nodes leaves two sides that could each elect
// a leader, whichever exits they witness. It needs no campaign to be left within the limits.
func (m *model) checkQuorums(s *state) error {
	for exited := range m.mayLeave(s, allNodes) {
		running := allNodes &^ exited
		if s.left&running != 0 {
			continue
		}
		for here := range running.subsets {
			there := running &^ here
			if here > there && there != 0 && m.couldElect(s, there, exited) && m.couldElect(s, here, exited) {
				return fmt.Errorf("both %v and %v have a quorum, once %v have exited", here, there, exited)
			}
		}
	}
	return nil
}

// couldElect reports whether side is a quorum of the newest entry that any of it holds.
func (m *model) couldElect(s *state, side, exited nodeSet) bool {
	var newest EntryID
	for i, node := range s.nodes {
		if held := m.entries[node.entry].ID; side.has(i) && held.Compare(newest) > 0 {
			newest = held
		}
	}
	for i, node := range s.nodes {
		entry := &m.entries[node.entry]
		if !side.has(i) || entry.ID != newest {
			continue
		}
		a := m.wake(s, i)
		m.hearLeaves(a, s, exited&^m.outOfTouch(s, i))
		if a.group.IsQuorum(side.positions(&entry.Config)) {
			return true
		}
	}
	return false
}

func (s *state) promisedAbove(t smallTerm) (set nodeSet) {
	for i, node := range s.nodes {
		if node.promised > t {
			set |= 1 << i
		}
	}
	return set
}

// wouldAcknowledge returns those of side that would back a new entry of the leader's.
func (m *model) wouldAcknowledge(s *state, leader int, side nodeSet) (set nodeSet) {
	entry := m.entries[s.nodes[leader].entry].Entry
	entry.ID.Index++
	for i := range modelNodes {
		if side.has(i) {
			a := m.wake(s, i)
			if a.Merge(&a.group, &Gossip{Entry: entry}, Term{}) && a.Acknowledge(&a.group) {
				set |= 1 << i
			}
		}
	}
	return set
}

// canCommit reports whether the leader would commit with the given acknowledgements, and any of the given leaves.
func (m *model) canCommit(s *state, leader int, acks, left nodeSet) bool {
	for leaves := range left.subsets {
		a := m.wake(s, leader)
		a.lead.committed = false
		m.hearBackers(a, s, leader, acks)
		if m.hearLeaves(a, s, leaves) && a.Commit() {
			return true
		}
	}
	return false
}
