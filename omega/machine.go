package omega

import (
	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/leadership"
	"github.com/vigil-fd/vigil/internal/mono"
)

// machine is one node's part in the election, with no goroutine, clock, socket or lock.
// It admits and relays the heartbeats that come, lets its rule choose the leader, votes,
// sends its own heartbeats and publishes the outcome. A step begins in receive.go, in
// commands.go or with tick, and every one ends in finishStep.
//
// Invariants, between steps:
//   - role is roleUnbacked, roleElected or roleLeader exactly if the election chose this node.
//   - named is this node exactly in roleElected and roleLeader, which need the lease.
//   - The outcome names named, and has a term open exactly in roleLeader.
//   - This node does not vote for another while it holds the lease.
type machine struct {
	port     *engine.Port
	timing   *timing
	roster   *roster
	election *election
	rule     rule
	quorum   *quorum
	lease    *lease
	voter    *voter
	exits    *exits
	rejoins  *rejoins
	peers    *peerList
	links    *outlinks
	sent     *sendLog
	saver    *saver
	outcome  *leadership.Outcome
	relays   bool

	role       role
	named      vigil.ID  // the leader that the application sees
	namedAt    mono.Time // when that last changed
	lastLeader vigil.ID  // for the Store
	choseAt    mono.Time // when the election's choice last changed
	mayLeadAt  mono.Time // once this node has chosen itself, when Lead may start

	incarnation  uint32
	ownConflict  conflict
	giveWayUntil mono.Time // until when that keeps this node listening
	backlogUntil mono.Time

	turns      turns
	diagnoseAt mono.Time
	deadline   mono.Time

	// These are reused, so that a quiet heartbeat allocates nothing.
	in, out heartbeat
	body    []byte
}

func newMachine(port *engine.Port, o Options, s state, saver *saver, outcome *leadership.Outcome, rejoined *engine.Feed[struct{}]) *machine {
	t := newTiming(port.Interval, port.Timeout, o.MaxTimeout, s)
	r := newRoster(port, t, o, s)
	e := &election{self: candidate{s.rank, port.ID, r.selfHash}, eligible: true, preempt: o.Preempt}
	e.listenUntil(mono.Start.Add(t.base))
	// A node that led before it restarted has no reason to think that it still does.
	if s.leader != port.ID && r.admits(s.leader) {
		e.storedLeader = candidate{id: s.leader}
	}
	sent, peers := new(sendLog), newPeerList(port, r)
	q := newQuorum(r, t, sent, o.Quorum)
	m := &machine{
		port:        port,
		timing:      t,
		roster:      r,
		election:    e,
		rule:        &leastSuspected{election: e, roster: r, timing: t, quorum: q},
		quorum:      q,
		lease:       newLease(port, r, t, q),
		voter:       newVoter(r, s.promise),
		exits:       &exits{port: port, roster: r, answersDue: mono.Never},
		rejoins:     &rejoins{roster: r, feed: rejoined},
		peers:       peers,
		links:       &outlinks{port: port, roster: r, peers: peers},
		sent:        sent,
		saver:       saver,
		outcome:     outcome,
		relays:      !o.Direct,
		lastLeader:  s.leader,
		incarnation: s.incarnation,
		turns:       turns{next: mono.Start.Add(port.Interval)},
		out:         heartbeat{origin: []byte(port.ID), epoch: port.Epoch, incarnation: s.incarnation, interval: port.Interval},
	}
	if o.Algorithm == FewestRestarts {
		m.rule = &fewestRestarts{election: e, roster: r, timing: t}
	}
	for _, configured := range r.members {
		m.rule.expect(mono.Start, configured)
	}
	peers.refresh(mono.Start)
	m.diagnoseQuorumSize()
	m.finishStep(mono.Start)
	return m
}
