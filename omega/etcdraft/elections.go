package etcdraft

import (
	"math/rand/v2"
	"slices"
	"time"

	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"

	"github.com/vigil-fd/vigil"
)

// elections is the rule: when to give up on Raft's leader, and when to campaign.
// Raft's followers are never ticked, so they do neither by themselves.
type elections struct {
	opts   Options
	raft   Raft
	oracle Oracle
	self   vigil.ID
	random *rand.Rand

	quiet      int // ticks in which a live leader would have been heard twice
	lastResort int // ticks after which the oracle is not asked

	tick alarm
	turn alarm // to campaign
	look alarm // at the node, once it has stepped a message

	term    uint64
	leader  uint64 // the last that was known
	silence int    // ticks since a leader was heard
	parting int    // ticks for which a leader's goodbye will outweigh its messages

	slot time.Duration // what each candidate is given in this round; 0 before this node's first try
}

func (e *elections) advance() {
	ticked := e.tick.rang()
	if ticked {
		e.tick.set(e.opts.Tick)
		e.silence, e.parting = min(e.silence+1, e.lastResort), max(e.parting-1, 0)
	}
	status := e.status()
	newTerm := status.GetTerm() > e.term
	e.term = status.GetTerm()
	switch {
	case status.RaftState == raft.StateLeader:
		if e.silence = 0; ticked {
			e.raft.Tick()
		}
		e.standDown()
	case status.Lead != raft.None && !e.gone():
		e.standDown()
	default:
		e.forget(status)
		e.seekLeader(newTerm)
	}
}

func (e *elections) observe(m *raftpb.Message) {
	switch m.GetType() {
	case raftpb.MsgApp, raftpb.MsgHeartbeat, raftpb.MsgSnap:
		if m.GetTerm() < e.term {
			return
		}
		e.silence = 0
		// It brings a new leader, or brings back one that was forgotten.
		if m.GetTerm() > e.term || m.GetFrom() != e.leader || e.turn.isSet() {
			e.look.set(0)
		}
	case raftpb.MsgPreVote, raftpb.MsgVote:
		// A follower ignores candidates while it has a leader. If that one has fallen
		// quiet here too, the candidate's word for it is as good as the oracle's.
		status := e.status()
		if status.RaftState == raft.StateFollower && status.Lead != raft.None && (e.silence >= e.quiet || e.gone()) {
			e.forget(status)
			e.awaitTurn(1)
		}
	default:
	}
}

// status reads the node, and notes its leader.
func (e *elections) status() raft.BasicStatus {
	status := e.raft.BasicStatus()
	if status.Lead != raft.None && status.Lead != e.leader {
		e.leader, e.parting = status.Lead, 0
	}
	return status
}

// gone reports whether to give up on the leader. An oracle that is stuck on a bad
// verdict cannot depose one that is still heard: a suspicion needs silence too, and
// a goodbye counts alone only when it is news.
func (e *elections) gone() bool {
	verdict := e.oracle.Status(e.opts.Name(e.leader))
	if verdict != vigil.Left {
		e.parting = e.quiet
	}
	switch {
	case verdict == vigil.Left && e.parting > 0:
		return true
	case verdict == vigil.Left || verdict == vigil.Suspected:
		return e.silence >= e.quiet
	}
	return e.silence >= e.lastResort
}

func (e *elections) forget(status raft.BasicStatus) {
	if status.Lead != raft.None {
		_ = e.raft.ForgetLeader() // fails only on a node that has stopped
		e.standDown()             // a late message may have brought the leader back, and ended a try
	}
}

func (e *elections) standDown() {
	e.turn.stop()
	e.slot = 0
}

// seekLeader has the candidates try one after another, because the best may be
// unable to win: its log may be behind, or its links cut.
func (e *elections) seekLeader(newTerm bool) {
	switch {
	case newTerm: // somebody has passed the pre-vote, and should be left to finish
		e.awaitNextRound()
	case !e.turn.isSet():
		e.awaitTurn(0)
	case e.turn.rang():
		_ = e.raft.Campaign() // which may do nothing, so the next try is set whatever it says
		e.awaitNextRound()
	}
}

// awaitTurn sets this node's first try, which is not the first of all if another has begun.
func (e *elections) awaitTurn(begun int) {
	switch position := slices.Index(e.candidates(), e.self); {
	case position >= 0:
		e.turn.set(time.Duration(max(position, begun)) * e.opts.Stagger)
	case e.silence >= e.lastResort:
		e.turn.set(e.jitter(e.longestSlot()))
	}
}

// awaitNextRound backs off, so that tries end up far enough apart on any network.
func (e *elections) awaitNextRound() {
	e.slot = min(max(2*e.slot, e.opts.Stagger), e.longestSlot())
	e.turn.set(time.Duration(max(len(e.candidates()), 2))*e.slot + e.jitter(e.slot))
}

// longestSlot makes the slowest rounds last as long as Raft's own election timeout, or longer.
func (e *elections) longestSlot() time.Duration {
	return max(e.opts.Stagger, time.Duration(e.lastResort)*e.opts.Tick/4)
}

func (e *elections) jitter(limit time.Duration) time.Duration {
	return time.Duration(e.random.Int64N(int64(limit) + 1))
}

// candidates leaves out the lost leader, whom the oracle may still trust.
func (e *elections) candidates() []vigil.ID {
	ids := e.oracle.Candidates()
	if e.leader == raft.None {
		return ids
	}
	lost := e.opts.Name(e.leader)
	return slices.DeleteFunc(slices.Clone(ids), func(id vigil.ID) bool { return id == lost && id != e.self })
}
