package link

import (
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/mono"
)

// firstHellosPerInterval sets the first back-off on a fast network, so that a lost hello
// delays a new link by only a small part of an interval.
const firstHellosPerInterval = 16

// Dial starts sending hellos to a configured peer: quickly at first, and at least once in maxBackoff.
func (s *Set) Dial(now mono.Time, peer vigil.Peer, maxBackoff time.Duration) *Target {
	return s.dialer.add(now, peer, maxBackoff)
}

// DialMember is like Dial, for a member at the address that it has published. If the
// member's link runs through another address, it moves to this one once that has answered.
func (s *Set) DialMember(now mono.Time, peer vigil.Peer, maxBackoff time.Duration) *Target {
	t := s.dialer.add(now, peer, maxBackoff)
	t.review.member = true
	return t
}

// Cancel ends what Dial or DialMember started. The link lasts until neither end wants it.
func (s *Set) Cancel(t *Target) {
	s.dialer.cancel(t)
	s.clearProblems(t)
}

// Ask finds out who is at an address, without opening a link. The answer goes to Owner.Answered.
func (s *Set) Ask(now mono.Time, addr vigil.Addr) {
	s.cookies.expectAnswer(addr)
	h := s.newHello(now, vigil.Peer{Addr: addr}, false, pendingHandshake{})
	s.send(addr, h.append(s.buffer()))
}

// IsSelf reports whether this node itself has answered at all of the target's endpoints.
func (s *Set) IsSelf(t *Target) bool { return t.ReachesOnly(s.port.ID) }

func (s *Set) answered(now mono.Time, peer vigil.Peer) {
	s.dialer.answered(peer)
	s.noteAnswer(peer)
	s.owner.Answered(now, peer)
}

func (s *Set) setWanted(id vigil.ID, wanted bool) {
	if l := s.To(id); l != nil {
		l.wanted = wanted
	}
}

// The Set is the dialer's dialNetwork.

func (s *Set) hears(now mono.Time, id vigil.ID) bool {
	if l := s.To(id); l != nil {
		return !l.liveness.overdue(now)
	}
	return id == s.port.ID
}

func (s *Set) linkAt(peer vigil.Peer) (exists, confirmed bool) {
	l := s.To(peer.ID)
	if l == nil || l.Addr != peer.Addr {
		return false, false
	}
	return true, l.session.confirmed
}

func (s *Set) minBackoff() time.Duration {
	return max(s.Interval/firstHellosPerInterval, 2*s.MaxRTT(), 2*s.MinLatestRTT())
}
