package election

import (
	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/mono"
)

// This file is what every node does as a voter and as a possible candidate.

// vacancy says since when the present decree's leader has been unable to lead, in this node's view.
type vacancy struct {
	leader instance
	since  mono.Time // Never while it is able
}

// bid is this node's last campaign.
type bid struct {
	term      term
	against   term // of the decree that it set out to follow
	startedAt mono.Time
	lost      bool // it has not been won
}

func (e *Election) watchIncumbent(now mono.Time, l *lineage) {
	d := &l.decree
	switch {
	case d.office != vacant && e.members.canLead(now, d.leader):
		e.vacancy = vacancy{d.leader, mono.Never}
	case e.vacancy.leader != d.leader || e.vacancy.since == mono.Never:
		e.vacancy = vacancy{d.leader, now}
	}
}

// isOpen reports whether this node would have another leader than the incumbent.
func (e *Election) isOpen(now mono.Time, l *lineage) bool {
	if e.vacancy.since == mono.Never {
		return false
	}
	// A leader that is merely out of reach goes on for its lease. On a slow network that is
	// longer than usual, and its successor must wait for the difference.
	m := e.members.byID[l.decree.leader.id]
	restarted := m.epoch != 0 && m.epoch != l.decree.leader.epoch
	steppedDown := l.decree.office == vacant || m.status == vigil.Left || (m.status == vigil.Trusted && !m.Eligible)
	if steppedDown || restarted || m.reason == vigil.ReasonExited {
		return true
	}
	return e.reached(now, e.vacancy.since.Add(l.decree.lease-e.timing.lease))
}

func (e *Election) acknowledge(l *lineage) {
	term := l.decree.stamp.term
	if l.self < 0 || l.decree.office == vacant || e.promised.after(term) || l.acks.has(l.self) {
		return
	}
	e.promised = term
	l.acks.add(l.self)
	e.changed(l)
}

// vote backs the lineage's campaign, unless that would depose a leader that this node still trusts.
// The candidate has the same decree as this node, since a newer decree ends every campaign.
func (e *Election) vote(now mono.Time, l *lineage) {
	c := &l.campaign
	if l.self < 0 || c.term == (term{}) || e.promised.after(c.term) || c.votes.has(l.self) {
		return
	}
	candidate := instance{c.candidate, c.term.candidate}
	if !e.members.canLead(now, candidate) {
		return
	}
	if candidate == l.decree.leader || e.isOpen(now, l) {
		e.promised = c.term
		c.votes.add(l.self)
		e.changed(l)
	}
}

// runForOffice takes office if this node's campaign has won, and starts one if it should.
func (e *Election) runForOffice(now mono.Time, l *lineage) {
	if !e.shouldCampaign(now, l) {
		return
	}
	standing := l.campaign.term == e.bid.term && e.bid.term == e.highest && e.bid.lost
	if standing {
		if l.summary.votes == enough {
			e.takeOffice(now, l)
		}
		return
	}

	retry := e.timing.challengerRetry
	overtakenByDecree := e.bid.term == e.highest && e.bid.against == l.decree.stamp.term
	if l.decree.leader == e.self || overtakenByDecree {
		retry = e.timing.incumbentRetry
	}
	if e.bid.lost && !e.reached(now, e.bid.startedAt.Add(retry)) {
		return
	}
	next := term{e.highest.number + 1, e.self.epoch}
	e.bid = bid{term: next, against: l.decree.stamp.term, startedAt: now, lost: true}
	l.campaign = campaign{term: next, candidate: e.self.id}
	e.hearOf(next)
	e.changed(l)
}

func (e *Election) shouldCampaign(now mono.Time, l *lineage) bool {
	if !l.viable() || !e.members.canLead(now, e.self) {
		return false
	}
	if l.decree.leader == e.self && l.decree.office != vacant {
		// Some voters may have promised a higher term to a candidate that then lost. They
		// acknowledge nothing until the incumbent has won a higher one still.
		return e.tenure == nil || e.highest.after(e.tenure.term)
	}
	return e.isOpen(now, l) && e.members.succession(now, &l.decree)[0] == e.self
}
