package election

import (
	"fmt"
	"log/slog"
	"slices"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster/internal/quorum"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/idlist"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/problem"
	"github.com/vigil-fd/vigil/internal/term"
)

// maxListed keeps a log line short. Voters and the View give the whole list.
const maxListed = 12

// report is what the application and the operator have been told.
type report struct {
	leader    quorum.Instance
	last      quorum.Instance // the last leader that was somebody
	token     uint64          // of this node's term; 0 if it has none
	changedAt mono.Time       // when leader last changed
	stepDown  string          // why this node last stopped leading

	problem *problem.Kind // why there is no leader; nil if there is one, or it is too soon to say
}

// publish names the leader, and begins or ends this node's term. A node names itself only while it has one.
func (e *Election) publish(now mono.Time) {
	var leader quorum.Instance
	var token uint64
	if g := e.current; g != nil && e.isLed(now, g) {
		if e.leads(g) {
			token = e.leader.token
		}
		if token != 0 || g.Entry().Leader != e.self {
			leader = g.Entry().Leader
		}
	}
	was := e.report.leader
	if leader == was && token == e.report.token {
		return
	}
	if leader != was {
		e.log(now, was, leader)
		e.report.leader, e.report.changedAt = leader, now
	}
	if leader.ID != "" {
		e.report.last = leader
	}
	e.report.token, e.wishes.idle = token, false
	e.port.AfterPublish(func() {
		if token != 0 {
			e.outcome.Begin(leader.ID, term.Begin(int64(token), e.opts.Validity))
		} else {
			e.outcome.EndTerm()
			e.outcome.Name(leader.ID)
		}
	})
}

func (e *Election) log(now mono.Time, was, leader quorum.Instance) {
	last := e.report.last
	reason := e.whyNot(now, last)
	if leader.ID == "" {
		e.port.Info("there is no leader", engine.Subject{}, slog.String("was", string(was.ID)), slog.String("reason", reason))
		return
	}
	if leader == last {
		reason = "it is back, with a majority"
	}
	e.port.Info("there is a new leader", engine.Subject{}, slog.String("leader", string(leader.ID)), slog.String("was", string(last.ID)), slog.String("reason", reason))
}

// whyNot says why a former leader does not lead.
func (e *Election) whyNot(now mono.Time, former quorum.Instance) string {
	m := e.members.byID[former.ID]
	switch {
	case former.ID == "":
		return "it is the first that this node has heard of"
	case former == e.self && e.report.stepDown != "":
		return "this node stepped down: " + e.report.stepDown
	case m.status == vigil.Left:
		return "the last leader has left"
	case m.reason == vigil.ReasonExited:
		return "the last leader has exited"
	case m.status != vigil.Trusted:
		return "the last leader is suspected"
	case m.epoch != former.Epoch:
		return "the last leader has restarted"
	case !m.responsive(now):
		return "the last leader is paused"
	case m.reason == vigil.ReasonUnhealthy:
		return "the last leader is unhealthy"
	case !m.Eligible:
		return "the last leader is no longer eligible"
	}
	return "the last leader has stepped down"
}

// diagnose raises the problem that explains why there is no leader, once that has lasted.
func (e *Election) diagnose(now mono.Time) {
	kind, detail := e.whyLeaderless(now)
	if old := e.report.problem; old != nil && old != kind {
		e.port.Clear(old, "")
	}
	e.report.problem = kind
	if kind != nil {
		e.port.Raise(kind, "", detail)
	}
}

// IsNeeded reports whether the fleet should have a leader. One in which no role has a vote holds no election.
func (e *Election) IsNeeded(now mono.Time) bool {
	return e.members.anyVotes() || (e.current != nil && len(e.missingVoters(now, e.current)) > 0)
}

func (e *Election) whyLeaderless(now mono.Time) (kind *problem.Kind, detail string) {
	since := e.report.changedAt
	if e.report.last.ID == "" {
		since = e.bootstrap.listenUntil // a first election is not late before a seed could have bootstrapped a group
	}
	if e.report.leader.ID != "" || !e.IsNeeded(now) || !e.waitUntil(now, since.Add(e.timing.reportAfter)) {
		return nil, ""
	}
	g := e.current
	switch {
	case g == nil && e.opts.IsOwnSeed():
		return problem.TooFewMembers, fmt.Sprintf("%d of %d are here", len(e.members.trusted()), e.opts.Expect)
	case g == nil:
		return problem.NoVoters, ""
	case !g.viable():
		return problem.NoMajority, "missing: " + idlist.Plain(e.missingVoters(now, g), maxListed)
	case len(e.members.succession(now, new(g.Entry()))) == 0:
		return problem.NoCandidate, ""
	}
	return problem.SlowElection, ""
}

// Candidates returns the leader and then those who would succeed it, or nothing if there is no leader.
func (e *Election) Candidates(now mono.Time) []vigil.ID {
	leader := e.report.leader
	if leader.ID == "" {
		return nil
	}
	ids := []vigil.ID{leader.ID}
	for _, successor := range e.members.succession(now, new(e.current.Entry())) {
		if successor != leader {
			ids = append(ids, successor.ID)
		}
	}
	return ids
}

// Voters returns the IDs of the voters that have neither left nor been removed, in order.
func (e *Election) Voters() []vigil.ID {
	if e.current == nil {
		return nil
	}
	var ids []vigil.ID
	for _, voter := range quorum.Without(e.current.voters(), e.current.Gossip().Gone) {
		ids = append(ids, voter.ID)
	}
	slices.Sort(ids)
	return slices.Compact(ids)
}

// VoterSets returns the outgoing and the incoming voters, less those that are struck off. They are
// the same unless the voters are changing. Tests hold the want of a leader against them.
func (e *Election) VoterSets() [][]vigil.ID {
	if e.current == nil {
		return nil
	}
	gossip := e.current.Gossip()
	var outgoing, incoming []vigil.ID
	for i, voter := range e.current.voters() {
		if !gossip.Left.Has(i) && i < gossip.Entry.Config.Outgoing {
			outgoing = append(outgoing, voter.ID)
		}
		if !gossip.Left.Has(i) && !gossip.Entry.Config.Removed.Has(i) {
			incoming = append(incoming, voter.ID)
		}
	}
	return [][]vigil.ID{outgoing, incoming}
}
