package consensus

import (
	"fmt"
	"math/bits"
	"slices"
	"strings"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster/internal/quorum"
)

// This file is the world in which the exhaustive check runs the shipped Node and Group.
//
// The network is modelled as in Lamport's specification of Paxos. All that was ever said stays
// available, and any node may hear any part of it at any time, or never. That includes every loss,
// delay, repetition and relay. Hearing is joined to the action that it enables, since a node that
// hears something and does nothing has only narrowed its own choices. For the same reason a node
// backs itself only when it counts its backers, and leaves only when another counts its leave:
// until then it is a node that has done nothing for a while.

const (
	modelNodes  = 4 // n0 to n2 are the first voters, and n3 may join
	firstVoters = 3
	maxEntries  = 11
)

// nodeSet has bit i for node i.
type nodeSet uint8

const allNodes nodeSet = 1<<modelNodes - 1

func (s nodeSet) has(i int) bool { return s>>i&1 != 0 }

// subsets yields each subset of s, the empty one last.
func (s nodeSet) subsets(yield func(nodeSet) bool) {
	for sub := s; yield(sub) && sub != 0; {
		sub = (sub - 1) & s
	}
}

func (s nodeSet) String() string {
	var names []string
	for i := range modelNodes {
		if s.has(i) {
			names = append(names, string(instances[i].ID))
		}
	}
	return "{" + strings.Join(names, " ") + "}"
}

var instances = func() (all [modelNodes]quorum.Instance) {
	for i := range all {
		all[i] = quorum.Instance{ID: vigil.ID(fmt.Sprint("n", i)), Epoch: uint64(i + 1)}
	}
	return all
}()

func (s nodeSet) instances() (list []quorum.Instance) {
	for i, instance := range instances {
		if s.has(i) {
			list = append(list, instance)
		}
	}
	return list
}

// positions returns where the nodes stand among the voters of config.
func (s nodeSet) positions(config *quorum.Config) (set quorum.Set) {
	for i, voter := range config.Voters {
		if s.has(int(voter.Epoch - 1)) {
			set.Add(i)
		}
	}
	return set
}

// smallTerm is a Term in one byte, in the same order.
type smallTerm uint8

func pack(t Term) smallTerm { return smallTerm(t.Number<<3 | t.Candidate) }

func (t smallTerm) unpack() Term { return Term{Number: uint64(t >> 3), Candidate: uint64(t & 7)} }

// entryRef is a position in model.entries. Zero is no entry.
type entryRef uint16

// modelEntry is an entry, with the one that its leader held when it won its term.
type modelEntry struct {
	Entry
	wonOn   EntryID
	inTouch nodeSet // if it completes a change, the voters that its leader waited for
}

// nodeState is a Node and its Group, small enough to keep millions.
type nodeState struct {
	entry                      entryRef
	promised, highest, pending smallTerm
	leads, committed           bool
	struck                     nodeSet // those whose exits it has counted
	backers                    nodeSet // those that have voted for its campaign, or acknowledged its entry
}

// state is the whole world. Equal states have equal futures, so each is explored once.
type state struct {
	nodes     [modelNodes]nodeState
	proposed  [maxEntries]entryRef // every entry so far, in order of ID
	committed uint16               // bit i: a leader has committed proposed[i]
	left      nodeSet

	campaigns, changes uint8 // so far
}

// model holds what the states refer to.
type model struct {
	limits
	entries []modelEntry
	refs    map[entryKey]entryRef
}

type entryKey struct {
	id, wonOn      EntryID
	voters         uint32 // their epochs, three bits each
	outgoing       int
	inTouch        nodeSet
	removed        byte
	tie, tieToCome uint64
}

func (m *model) intern(e modelEntry) entryRef {
	key := entryKey{id: e.ID, wonOn: e.wonOn, inTouch: e.inTouch, outgoing: e.Config.Outgoing, tie: e.Config.TieBreaker, tieToCome: e.Config.IncomingTieBreaker}
	for _, voter := range e.Config.Voters {
		key.voters = key.voters<<3 | uint32(voter.Epoch)
	}
	if len(e.Config.Removed) > 0 {
		key.removed = e.Config.Removed[0]
	}
	ref, known := m.refs[key]
	if !known {
		ref = entryRef(len(m.entries))
		m.entries, m.refs[key] = append(m.entries, e), ref
	}
	return ref
}

// newModel returns the state in which n0 has just bootstrapped the group.
func newModel(l limits) (*model, state) {
	m := &model{limits: l, entries: make([]modelEntry, 1), refs: make(map[entryKey]entryRef)}
	g := NewNode(instances[0]).Bootstrap(0, instances[:firstVoters], Announcement{})
	var s state
	s.proposed[0] = m.intern(modelEntry{Entry: g.Entry()})
	for i := range s.nodes {
		s.nodes[i].entry = s.proposed[0]
	}
	return m, s
}

// withFirstLeader returns the state in which n0 has gone on to win the first term, with n1's vote.
func (m *model) withFirstLeader(s state) state {
	candidate := m.wake(&s, 0)
	candidate.Campaign(&candidate.group, 0)
	s = m.save(s, candidate)
	s.campaigns++
	voter := m.wake(&s, 1)
	m.hearBackers(voter, &s, 0, 0)
	voter.Vote(&voter.group)
	s = m.save(s, voter)
	candidate.Merge(&candidate.group, &voter.group.gossip, voter.highest)
	candidate.Vote(&candidate.group)
	candidate.BecomeLeader(&candidate.group, active)
	return m.save(s, candidate)
}

func (s *state) entries() []entryRef {
	if end := slices.Index(s.proposed[:], 0); end >= 0 {
		return s.proposed[:end]
	}
	panic("maxEntries is too small for these limits")
}

func (s *state) running() nodeSet { return allNodes &^ s.left }

func (s nodeSet) count() int { return bits.OnesCount8(uint8(s)) }

// leave stops the given nodes. All that remains of each is what its last word is made of.
func (s *state) leave(nodes nodeSet) {
	s.left |= nodes
	for i, node := range s.nodes {
		if nodes.has(i) {
			s.nodes[i] = nodeState{entry: node.entry, highest: node.highest, promised: node.promised}
		}
	}
}

// actor is one node of a state, brought to life for one step.
type actor struct {
	Node
	group   Group
	index   int
	inTouch nodeSet // what it gave CompleteChange
	struck  nodeSet
}

func (m *model) wake(s *state, i int) *actor {
	saved := &s.nodes[i]
	a := &actor{index: i, struck: saved.struck, Node: Node{self: instances[i], promised: saved.promised.unpack(), pending: saved.pending.unpack()}}
	a.adopt(&a.group, m.entries[saved.entry].Entry)
	a.Observe(saved.highest.unpack())
	if saved.leads {
		a.lead = lead{group: &a.group, proposed: a.group.Entry().ID, committed: saved.committed}
	}
	return a
}

// hear gives the actor an entry, and says nothing else about it.
func (m *model) hear(a *actor, ref entryRef) {
	a.Merge(&a.group, &Gossip{Entry: m.entries[ref].Entry}, Term{})
}

// hearBackers gives the actor node j's entry and campaign, with the given votes or acknowledgements.
func (m *model) hearBackers(a *actor, s *state, j int, backers nodeSet) bool {
	from := &s.nodes[j]
	gossip := Gossip{Entry: m.entries[from.entry].Entry}
	if from.pending != 0 {
		gossip.Campaign = Campaign{Term: from.pending.unpack(), Votes: backers.positions(&gossip.Entry.Config)}
	} else {
		gossip.Acks = backers.positions(&gossip.Entry.Config)
	}
	return a.Merge(&a.group, &gossip, Term{})
}

// hearLeaves gives the actor the last words of the given nodes, or makes it the witness of their
// exits. It reports false if the assumption of WitnessExit rules that out.
func (m *model) hearLeaves(a *actor, s *state, of nodeSet) bool {
	if m.exits {
		if of&m.outOfTouch(s, a.index) != 0 {
			return false
		}
		a.struck |= of
	}
	for j := range modelNodes {
		switch {
		case !of.has(j):
		case m.exits:
			a.Observe(s.nodes[j].promised.unpack())
			a.WitnessExit(&a.group, instances[j].Epoch)
		default:
			leaver := m.wake(s, j)
			a.ReceiveLeave(instances[j].Epoch, leaver.Leave(&leaver.group))
		}
	}
	a.CountLeaves(&a.group)
	return true
}

// outOfTouch returns the nodes whose exits node i cannot witness: those that have completed a
// change without it, unless it has since caught up with the joint entry.
func (m *model) outOfTouch(s *state, i int) (set nodeSet) {
	held := m.entries[s.nodes[i].entry].ID
	for _, ref := range s.entries() {
		e := &m.entries[ref]
		joint := EntryID{Term: e.ID.Term, Index: e.ID.Index - 1}
		if !e.inTouch.has(i) && held.Compare(joint) < 0 {
			set |= e.inTouch
		}
	}
	return set
}

// save returns s after the actor's step.
func (m *model) save(s state, a *actor) state {
	before := s.nodes[a.index]
	after := nodeState{entry: m.refOf(&s, a, before.entry), promised: pack(a.promised), highest: pack(a.highest), struck: a.struck}
	// A campaign or an entry that has been outbid can come to nothing, and is dropped.
	stillCampaigns := after.entry == before.entry || pack(a.pending) != before.pending
	if a.pending != (Term{}) && a.pending == a.highest && stillCampaigns {
		after.pending = pack(a.pending)
	} else if a.IsLeader() && a.lead.proposed.Term == a.highest {
		after.leads, after.committed = true, a.lead.committed
	}
	stillNeedsBackers := after.pending != 0 || m.wantsAcks(&after)
	if stillNeedsBackers && after.entry == before.entry && after.pending == before.pending {
		after.backers = before.backers
	}
	s.nodes[a.index] = after
	return s
}

// wantsAcks reports whether further acknowledgements can matter to a node.
func (m *model) wantsAcks(n *nodeState) bool {
	return n.leads && (!n.committed || m.awaitsWitnesses(n))
}

func (m *model) awaitsWitnesses(n *nodeState) bool {
	return m.exits && n.leads && m.entries[n.entry].Config.Joint()
}

// refOf returns the actor's entry, and adds it to the state if the actor has just proposed it.
func (m *model) refOf(s *state, a *actor, before entryRef) entryRef {
	entry := a.group.Entry()
	at, known := slices.BinarySearchFunc(s.entries(), entry.ID, func(ref entryRef, id EntryID) int { return m.entries[ref].ID.Compare(id) })
	if known {
		return s.proposed[at]
	}
	wonOn := m.entries[before].wonOn
	if entry.ID.Index == 1 {
		wonOn = m.entries[before].ID
	}
	ref := m.intern(modelEntry{Entry: entry, wonOn: wonOn, inTouch: a.inTouch})
	copy(s.proposed[at+1:], s.proposed[at:])
	s.proposed[at] = ref
	older := s.committed & (1<<at - 1)
	s.committed = (s.committed^older)<<1 | older
	return ref
}
