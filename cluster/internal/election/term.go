package election

import (
	"time"

	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/term"
)

// This file decides when the application's term begins, with which token, and how long it is valid.
//
// A token is the number of a term of consensus. It is given out only once the leader has committed
// an entry of that term. Every later winner then holds that entry, and so campaigns with a higher
// number: no two terms share a token, even if two candidates drew the same number.
//
// A leader that is outbid by a candidate which lost wins a new term of consensus, and keeps its
// token, so that its work runs on. It takes a new token only if another leader may have used a higher one.

// tokens is what a node knows of the tokens that may have been used.
type tokens struct {
	own    uint64    // the highest term number in which this node has been the active leader
	others uint64    // the highest in which another node may have been
	roseAt mono.Time // when others last rose
}

// mayHaveLed notes a term in which another node may have been the leader.
func (t *tokens) mayHaveLed(now mono.Time, number uint64) {
	if number > t.others {
		t.others, t.roseAt = number, now
	}
}

// firstTermNumber returns the least number for a campaign that starts now. Nothing is stored,
// so it is the wall clock that keeps tokens rising through a restart of the whole fleet.
func (e *Election) firstTermNumber() uint64 { return uint64(max(e.port.Wall().UnixMilli(), 0)) }

// needsToken reports whether the active leader has no token, or one that a store may now refuse.
func (e *Election) needsToken(l *leaderState) bool {
	return l.active && l.token <= e.tokens.others && l.handover == nil
}

// isSpent reports whether the leader must win another term before it can have a new token.
func (e *Election) isSpent(l *leaderState) bool {
	return l.term <= max(e.tokens.own, e.tokens.others)
}

// noticeForeignTerm checks whether the highest term belongs to a candidate that is not a voter. Such a
// term probably comes from another group, whose leader may have used it as a token. The check must
// come before this node campaigns, since its own term is then the highest.
func (e *Election) noticeForeignTerm(now mono.Time, g *group) {
	highest := e.node.Highest()
	if highest.Number > e.tokens.others && highest.Candidate != e.self.Epoch && !g.hasVoter(highest.Candidate) {
		e.tokens.mayHaveLed(now, highest.Number)
	}
}

// tickTerm gives the leader a token if it needs one, and keeps its term valid.
func (e *Election) tickTerm(now mono.Time, l *leaderState) {
	e.wakeAt(now, now.Add(e.timing.validFor/renewalsPerValidity))
	if l.pausedAt != mono.Never {
		return
	}
	e.opts.Validity.Set(l.awakeUntil)
	if !e.needsToken(l) || e.isSpent(l) || !e.node.HasCommitted() {
		return
	}
	// When two groups meet, each leader hears of the other's terms before it knows which must give way.
	if l.token == 0 || e.waitUntil(now, e.tokens.roseAt.Add(e.timing.settle)) {
		l.token = l.term
		e.tokens.own = l.token
	}
}

// renewalsPerValidity lets a timer be late by two thirds of the validity without a break in it.
const renewalsPerValidity = 3

// noticePause requests a quorum check if this node has not run for so long that its term's validity
// has run out. The others may be electing a successor, so the term stays invalid until they have answered.
func (e *Election) noticePause(now mono.Time, l *leaderState) {
	wall := e.port.Wall()
	if l.awakeUntil != (time.Time{}) && term.Reached(wall, l.awakeUntil) {
		l.pausedAt = now
		l.requestCheck(now)
	}
	l.awakeUntil = wall.Add(e.timing.validFor)
}
