package omega

import (
	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/mono"
)

// rule is one way of choosing the leader. The machine gives it the first copy of each
// heartbeat, and asks for its choice at the end of every step.
type rule interface {
	// hear takes in the heartbeat just recorded for m, with its reports, and says whether to relay it.
	hear(now mono.Time, m *member, reports reports) (relay bool)
	// elect returns the leader.
	elect(now mono.Time) candidate
	// expect prepares for a configured member that has not been heard yet.
	expect(now mono.Time, m *member)
	// preferred returns the member that this node would vote for, or nil.
	preferred() *member
	// named returns the leader to name to the application, when this node's choice is another node.
	named() vigil.ID
	// resign gives up the lead, which this node has.
	resign(now mono.Time)

	// isCandidate reports whether this node may be elected.
	isCandidate() bool
	// sendsHeartbeats reports whether this node sends a heartbeat each Interval.
	sendsHeartbeats() bool
	// hearsFollowers reports whether the nodes that do not lead send heartbeats too.
	hearsFollowers() bool
	// addReports adds to this node's heartbeat what it holds of the others.
	addReports(now mono.Time, h *heartbeat)
	// candidates returns the nodes that could lead, in any order.
	candidates() []candidate
	// uncontestedAt returns when this node, which has just chosen itself, may start Lead.
	uncontestedAt(now mono.Time) mono.Time
}

// election is this node's own part in the election. The machine and its rule share it.
//
// Invariants:
//   - self.rank never falls, and is at most maxRank.
//   - While listening, leader is not self.
//   - storedLeader is never self, and is nobody once the start-up grace period has ended.
type election struct {
	self      candidate
	leader    candidate // this node's present choice
	eligible  bool
	unhealthy bool // by Config.Health; each rule says how such a node makes way
	preempt   bool
	resigning bool // the present step is a call of Resign

	listening bool // the grace period has not ended
	graceEnds mono.Time
	// storedLeader is the leader from the Store. It is named during the grace period,
	// until a leader is heard.
	storedLeader candidate

	urgent  bool // the next heartbeat has news, and should not wait for a whole Interval
	unsaved bool // the rank or the leader has changed since the last save began
}

// choseSelf reports whether this node takes itself to be the leader.
func (e *election) choseSelf() bool { return e.leader.id == e.self.id }

// raiseRank raises this node's rank to the given one, unless it is there already.
func (e *election) raiseRank(to rank) {
	if to > e.self.rank {
		e.self.rank = min(to, e.self.rank+maxRankStep)
		e.unsaved = true
	}
}

// yieldTo ranks this node just behind a node of the given rank, so as not to depose it.
func (e *election) yieldTo(other rank) { e.raiseRank(other.next()) }

// listenUntil starts a grace period, in which this node is no candidate.
func (e *election) listenUntil(end mono.Time) { e.listening, e.graceEnds = true, end }

// endGrace ends the grace period.
func (e *election) endGrace() {
	e.listening = false
	e.storedLeader = candidate{}
	e.urgent = true
}

// heardFrom stops naming the stored leader once its own heartbeats say whether it leads.
func (e *election) heardFrom(m *member) {
	if e.storedLeader.id == m.id {
		e.storedLeader = candidate{}
	}
}
