package etcdraft

import (
	"math/rand/v2"
	"slices"
	"time"

	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"

	"github.com/vigil-fd/vigil"
)

// startUpFactor stretches the last resort until this node first knows of a leader. After
// a restart of the whole cluster the oracle starts too, and a cluster.Node lists nobody
// for three of its Timeouts, each of which is about Raft's shortest election timeout.
const startUpFactor = 2

// elections is the rule: when to give up on Raft's leader, and when to campaign.
// Raft's followers are never ticked, so they do neither by themselves.
type elections struct {
	opts     Options
	raft     Raft
	oracle   Oracle
	verdicts *verdicts
	self     uint64
	random   *rand.Rand

	// quietTicks is the silence in which a live leader would have been heard twice.
	quietTicks int
	// electionTicks is Raft's own shortest election timeout.
	electionTicks int
	// pauseTicks is the silence after which a leader that is known to be paused is
	// given up. It is just over Raft's own shortest election timeout, so that
	// the driver rides out every pause that Raft is sure to.
	pauseTicks int
	// lastResortTicks is the silence after which the leader is given up whatever the
	// oracle says. It is Raft's own longest election timeout.
	lastResortTicks int

	tick    polledTimer // Raft's next tick
	turn    polledTimer // this node's next campaign
	recheck polledTimer // a look at the node's state, once it has stepped a message

	started bool // the node has been read once, so a higher term is news
	term    uint64
	leader  uint64 // the last that was known
	epoch   uint64 // the oracle's for the leader, when that was last heard
	silence int    // ticks since a leader was heard
	// departureTicks is for how many more ticks the news of a leader's departure
	// outweighs its Raft messages, some of which may still be in flight.
	departureTicks int

	// backoff is the time that each candidate is given to win. It doubles with each
	// attempt, and is 0 before this node's first.
	backoff time.Duration

	handOver handOver
}

func (e *elections) advance() {
	ticked := e.tick.takeFired()
	if ticked {
		e.tick.set(e.opts.Tick)
		e.silence = min(e.silence+1, startUpFactor*e.lastResortTicks)
		e.departureTicks = max(e.departureTicks-1, 0)
	}
	status := e.status()
	newTerm := e.started && status.GetTerm() > e.term
	e.started, e.term = true, status.GetTerm()
	if newTerm {
		e.departureTicks = 0 // whoever leads in this term has outlived the news
	}
	unhealthy := e.verdicts.isUnhealthy(e.opts.Name(e.self))
	if !unhealthy {
		e.handOver = handOver{}
	}
	switch {
	case status.RaftState == raft.StateLeader:
		e.silence = 0
		if ticked {
			e.raft.Tick()
		}
		if ticked && unhealthy {
			e.handOverIfDue()
		}
		e.cancelCampaign()
	case status.Lead != raft.None && !e.leaderGone():
		e.cancelCampaign()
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
		e.silence, e.epoch = 0, e.verdicts.member(e.opts.Name(m.GetFrom())).Epoch
		// If the message brings a new leader, or one that was forgotten, a pending
		// campaign must be cancelled as soon as the node has stepped it.
		if m.GetTerm() > e.term || m.GetFrom() != e.leader || e.turn.isSet() {
			e.recheck.set(0)
		}
	case raftpb.MsgPreVote, raftpb.MsgVote:
		e.observeCampaign(m)
	default:
	}
}

// observeCampaign frees this node to vote, since a follower ignores candidates while it has a leader.
func (e *elections) observeCampaign(m *raftpb.Message) {
	status := e.status()
	following := status.RaftState == raft.StateFollower && status.Lead != raft.None
	if !following {
		return
	}
	// A leader that asks for votes in a later term has restarted or stepped down.
	abdicated := m.GetFrom() == status.Lead && m.GetTerm() > status.GetTerm()
	// If the leader has fallen quiet here too, a voter's word for it is as good as the oracle's.
	// That of a removed server is worth nothing: no leader sends to it, so it campaigns for ever.
	seconded := e.silence >= e.quietTicks && readVoters(e.raft).has(m.GetFrom())
	if abdicated || seconded || e.leaderGone() {
		e.forget(status)
		e.awaitTurn(1)
	}
}

// status reads the node, and notes its leader.
func (e *elections) status() raft.BasicStatus {
	status := e.raft.BasicStatus()
	if status.Lead != raft.None && status.Lead != e.leader {
		e.leader, e.departureTicks = status.Lead, 0
	}
	return status
}

// leaderGone reports whether to give up on the leader. An oracle that is stuck on a bad
// verdict cannot depose one that is still heard: a suspicion needs silence too, and
// a departure counts alone only while it is recent.
func (e *elections) leaderGone() bool {
	verdict := e.verdicts.of(e.opts.Name(e.leader), e.epoch)
	if verdict != departed {
		e.departureTicks = e.quietTicks
	}
	switch {
	case verdict == departed && e.departureTicks > 0:
		return true
	case e.silence < e.quietTicks:
		return false
	case verdict == departed || verdict == silent || e.silence >= e.lastResortTicks:
		return true
	case verdict == unhealthy && !e.verdicts.isUnhealthy(e.opts.Name(e.self)):
		return true // its loop has stopped, or it would be heard, and would hand over by itself
	case verdict == paused:
		return e.silence >= e.pauseTicks
	}
	// A leader that has removed itself steps down, although the oracle still hears it.
	return !readVoters(e.raft).has(e.leader)
}

func (e *elections) forget(status raft.BasicStatus) {
	if status.Lead != raft.None {
		_ = e.raft.ForgetLeader() // fails only on a node that has stopped
		e.cancelCampaign()        // a late message may have brought the leader back, and ended an attempt
	}
}

func (e *elections) cancelCampaign() {
	e.turn.stop()
	e.backoff = 0
}

// seekLeader has the candidates try one after another, because the best may be
// unable to win: its log may be behind, or its links cut.
func (e *elections) seekLeader(newTerm bool) {
	switch {
	case !e.mayCampaign():
		e.cancelCampaign()
	case newTerm: // somebody has passed the pre-vote, and should be left to finish
		e.awaitRetry()
	case !e.turn.isSet():
		e.awaitTurn(0)
	case e.turn.takeFired():
		_ = e.raft.Campaign() // which may do nothing, so the next attempt is set whatever it says
		e.awaitRetry()
	}
}

// mayCampaign is asked before every attempt, since a node may be removed or made ineligible
// between two. A voter that the oracle does not list campaigns only as a last resort.
func (e *elections) mayCampaign() bool {
	if !readVoters(e.raft).has(e.self) {
		return false
	}
	candidates := e.candidates()
	switch {
	case slices.Contains(candidates, e.opts.Name(e.self)):
		return true
	case e.leader == raft.None:
		return e.silence >= startUpFactor*e.lastResortTicks
	case len(candidates) == 0:
		// The oracle can lose its own majority when Raft has not, as when one server returns
		// just as another dies. With nobody to wait for, stand as early as Raft alone might.
		return e.silence >= e.electionTicks
	}
	return e.silence >= e.lastResortTicks
}

// awaitTurn sets this node's first attempt, by its place among the candidates. It
// lets at least begun others go first, since so many are known to be campaigning.
func (e *elections) awaitTurn(begun int) {
	candidates := e.candidates()
	switch position := slices.Index(candidates, e.opts.Name(e.self)); {
	case position >= 0:
		e.turn.set(time.Duration(max(position, begun)) * e.opts.Stagger)
	case !e.mayCampaign():
	case len(candidates) == 0:
		e.turn.set(e.jitter(e.opts.Tick))
	default:
		e.turn.set(e.jitter(e.maxBackoff()))
	}
}

// awaitRetry backs off, so that attempts end up far enough apart on any network.
func (e *elections) awaitRetry() {
	e.backoff = min(max(2*e.backoff, e.opts.Stagger), e.maxBackoff())
	e.turn.set(time.Duration(max(len(e.candidates()), 2))*e.backoff + e.jitter(e.backoff))
}

// maxBackoff makes the slowest attempts as far apart as Raft's own election timeout, or further.
func (e *elections) maxBackoff() time.Duration {
	return max(e.opts.Stagger, time.Duration(e.lastResortTicks)*e.opts.Tick/4)
}

func (e *elections) jitter(limit time.Duration) time.Duration {
	return time.Duration(e.random.Int64N(int64(limit) + 1))
}

// candidates is the oracle's list, less those for whom nobody should wait: the lost
// leader, whom the oracle may still trust, and members that are not Raft's voters.
func (e *elections) candidates() []vigil.ID {
	ids := slices.Clone(e.oracle.Candidates())
	if e.leader != raft.None && e.leader != e.self {
		lost := e.opts.Name(e.leader)
		ids = slices.DeleteFunc(ids, func(id vigil.ID) bool { return id == lost })
	}
	return readVoters(e.raft).among(ids, e.opts.Name)
}
