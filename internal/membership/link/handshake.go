package link

import (
	"cmp"
	"log/slog"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/problem"
)

const (
	// maxAmplification is the most that an unverified peer is sent, in multiples of what it
	// sent. Its source address may be forged, and belong to a victim.
	maxAmplification = 2

	// movesPerInterval limits the hellos that packets with a forged source address can draw.
	movesPerInterval = 4

	// A peer that sends hellosBeforeWarning hellos, each within maxHelloGap intervals of the
	// last, is retrying. A node that dials a configured peer or a seed does so more often.
	hellosBeforeWarning = 5
	maxHelloGap         = 5
)

// SendHello sends one hello. If the peer answers, a link opens, and lasts while either end wants it.
func (s *Set) SendHello(now mono.Time, peer vigil.Peer) {
	if !s.dialer.wants(peer.ID) {
		s.cookies.takeQuestion(peer.Addr) // whoever answers should now get a link
	}
	h := s.helloTo(now, peer, s.cookies.pending[peer.Addr])
	s.send(peer.Addr, h.append(s.buffer()))
}

// helloTo returns a hello for an address that need not be that of a link.
func (s *Set) helloTo(now mono.Time, to vigil.Peer, answers pendingHandshake) hello {
	h := s.newHello(now, to, s.dialer.wants(to.ID), answers)
	if l := s.To(to.ID); l != nil {
		h.nonce = l.session.nonce
		// At another address the neighbour is left unconfirmed, so that it
		// answers with a hello, which can move the link.
		if to.Addr == l.Addr {
			h.yourNonce = l.session.peerNonce
		}
	}
	return h
}

// receiveHello takes a hello whose body was size bytes long.
func (s *Set) receiveHello(now mono.Time, from vigil.Addr, h *hello, size int) {
	ownHello := h.id == s.port.ID && h.epoch == s.port.Epoch
	forAnother := h.expect != 0 && h.expect != s.idHash
	switch {
	case ownHello:
		if h.cookie == s.cookies.cookie(h.to) {
			s.answered(now, vigil.Peer{ID: h.id, Addr: h.to})
		}
	case forAnother:
		s.port.Refuse(problem.Misdialled, string(from), "")
	case h.id != "" && !s.owner.Admits(h.id):
		s.port.Refuse(problem.NotAMember, string(h.id), string(from))
	case h.id == "" || !s.cookies.verifies(h):
		s.challenge(now, from, h, size)
		s.owner.Dialled(h.to, false)
	case h.id == s.port.ID:
		// An old echo may come from an instance that has stopped since.
		if now.Sub(s.clock.timeOf(h.echo, now)) < s.baseTimeout {
			s.port.Duplicate(h.id, h.to, h.dialled)
		}
	default:
		s.receiveVerified(now, from, h)
		s.owner.Dialled(h.to, true)
	}
}

// receiveVerified takes a hello from another node that has proved that it hears this one.
func (s *Set) receiveVerified(now mono.Time, from vigil.Addr, h *hello) {
	s.cookies.forget(from)
	s.port.Clear(problem.AnswersLost, string(from))
	s.checkClock(now, s.markOf(h.id, h.epoch), h.timestamp, h.echo, h.flags)

	onlyAsked := s.cookies.takeQuestion(h.dialled)
	if onlyAsked && !s.dialer.wants(h.id) {
		s.answered(now, vigil.Peer{ID: h.id, Addr: h.dialled})
		return
	}
	if l := s.linkFor(now, h); l != nil {
		s.continueHandshake(now, l, h)
		l.setAlarm()
	}
}

// challenge answers a hello that proves nothing, or that lacks its sender's ID.
func (s *Set) challenge(now mono.Time, from vigil.Addr, h *hello, size int) {
	if !fitsHello(from) {
		return
	}
	pending := pendingHandshake{cookie: h.cookie, seenAs: h.to, heard: received{h.timestamp, now}}
	s.countRetries(now, from, h, &pending)
	s.cookies.remember(from, pending)

	reply := s.helloTo(now, vigil.Peer{ID: h.id, Addr: from}, pending)
	if l := s.To(h.id); l != nil && l.Epoch != h.epoch {
		reply.nonce, reply.yourNonce = 0, 0 // that session is another instance's
	}
	switch {
	case s.cookies.verifies(h):
		reply.to, reply.cookie = h.dialled, h.proof
	case h.id == "":
		return // it is itself a challenge, to an earlier instance of this node
	case len(reply.append(s.buffer())) > maxAmplification*size:
		reply.id = "" // that can wait until the peer is verified
	}
	s.send(reply.to, reply.append(s.buffer()))
}

// countRetries reports a peer that goes on sending hellos without ever returning a cookie.
func (s *Set) countRetries(now mono.Time, from vigil.Addr, h *hello, p *pendingHandshake) {
	p.since, p.hellos = now, 1
	last, known := s.cookies.pending[from]
	isRetry := known && now.Sub(last.heard.at) <= maxHelloGap*s.Interval && !s.cookies.verifies(h)
	if !isRetry {
		return
	}
	p.since, p.hellos = last.since, last.hellos+1
	if p.hellos >= hellosBeforeWarning && now.Sub(p.since) >= s.WarnAfter {
		s.port.Raise(problem.AnswersLost, string(from), string(h.id))
	}
}

// linkFor returns the link that a verified hello belongs to, which it opens if need be, or nil.
func (s *Set) linkFor(now mono.Time, h *hello) *Link {
	l := s.To(h.id)
	if l == nil {
		return s.accept(now, h)
	}
	if l.Epoch == h.epoch {
		return l
	}
	if restarted := s.weighOtherEpoch(now, l, h); !restarted {
		return nil
	}
	if l.Up() {
		s.owner.Failed(now, l, Replaced)
	}
	s.closeForRestart(now, l)
	return s.open(now, h)
}

// accept opens a link with a peer that has none, or returns nil.
func (s *Set) accept(now mono.Time, h *hello) *Link {
	if s.dialer.wants(h.id) {
		return s.open(now, h)
	}
	if len(s.index.all) >= len(s.dialer.wanted)+MaxInbound {
		s.port.Refuse(problem.TooManyLinks, "", "")
		return nil
	}
	// This is a late hello of a link that was closed here, and that neither end wants.
	// Opening it again would have the two ends close and reopen it in turn.
	if h.yourNonce != 0 && !h.flags.has(flagWanted) {
		s.port.Stale()
		s.sendReset(h.dialled, newConnID(h.yourNonce, h.nonce))
		return nil
	}
	return s.open(now, h)
}

// weighOtherEpoch takes a hello with the ID of l and another epoch, and reports whether that
// is the neighbour's next instance. If it is too early to tell, it asks for more evidence.
func (s *Set) weighOtherEpoch(now mono.Time, l *Link, h *hello) (restarted bool) {
	v := &l.liveness
	echoed := s.clock.timeOf(h.echo, now)

	// Two live processes cannot share an address. There, the later echo wins.
	contested := v.alive() && h.dialled != l.Addr
	if !contested && echoed >= v.echoed {
		return true
	}
	if !contested || now.Sub(echoed) > v.timeout.Current() {
		s.port.Stale()
		s.challengeClaimant(now, l, h)
		return false
	}

	// A quarter of a timeout has room for several probes, and lets a node that
	// restarts elsewhere take over long before its old link would time out.
	answerWithin := s.baseTimeout/4 + 2*l.RTT()
	switch l.conflict.weigh(now, h.epoch, v.echoed, echoed, answerWithin) {
	case replaceLink:
		return true
	case bothAnswer:
		s.port.Duplicate(l.ID, l.Addr, h.dialled)
	case undecided:
	}
	if !l.conflict.proven {
		l.probe(now)
		s.challengeClaimant(now, l, h)
	}
	return false
}

// challengeClaimant gives another instance with the ID of l something fresh to echo.
func (s *Set) challengeClaimant(now mono.Time, l *Link, h *hello) {
	if now.Sub(l.helloElsewhereAt) >= s.probeSpacing {
		l.helloElsewhereAt = now
		s.challenge(now, h.dialled, h, 0)
	}
}

// continueHandshake takes a verified hello from the instance at the other end of l.
func (s *Set) continueHandshake(now mono.Time, l *Link, h *hello) {
	if h.timestamp <= l.liveness.peer.timestamp {
		s.port.Stale()
		return
	}
	// A path that loses large packets one way nearly always does so the other way too.
	l.smallPackets = l.smallPackets || h.smallPackets
	l.peerFeatures = h.features

	first := l.liveness.peer.timestamp == 0
	newPeerNonce := h.nonce != 0 && h.nonce != l.session.peerNonce

	// A neighbour with several addresses keeps the one in use for as long as that works,
	// unless it is not the one that it publishes.
	elsewhere := h.dialled != l.Addr
	moved := elsewhere && l.liveness.overdue(now)
	switched := elsewhere && !moved && s.prefers(l, h.dialled)
	if moved || switched || !elsewhere {
		l.Addr, l.SeenAs, l.session.peerCookie = h.dialled, h.to, h.cookie
	}
	if moved { // a new session, so that the neighbour cannot miss where it is now seen
		l.session.nonce = newNonce(s.port.Random)
	}
	// The hello may have no nonce, but the connection ID must follow this end's all the same.
	if newPeerNonce || (moved && l.session.started()) {
		s.startSession(now, l, cmp.Or(h.nonce, l.session.peerNonce))
	}
	// After a switch, only a hello can tell the neighbour where it is now reached.
	l.session.confirmed = h.nonce != 0 && h.yourNonce == l.session.nonce && !switched

	l.onNewest(now, h.timestamp, h.echo, h.flags|flagDegraded)
	s.cookies.forget(h.dialled)
	s.answered(now, vigil.Peer{ID: l.ID, Addr: h.dialled})
	l.changed(now)
	l.liveness.probeFast(now)

	// If every hello drew a hello, each repeated one would bounce to and fro for ever.
	madeProgress := first || newPeerNonce || moved || switched
	if l.session.confirmed || madeProgress {
		l.send(now, 0)
	}
	l.resumeSending(now)
}

// startSession starts both streams afresh, because one of the nonces is new.
func (s *Set) startSession(now mono.Time, l *Link, peerNonce uint64) {
	s.index.releaseConnID(l)
	l.session.start(peerNonce, s.port.Random, s.index.hasConnID)
	l.session.keys = s.port.NewSession(l.session.nonce, peerNonce)
	s.index.byConnID[l.session.connID] = l
	l.stream = newStream()
	l.logChanges()
	s.owner.SessionStarted(now, l)
}

// renewSession gives up what is in the streams. The new nonce makes the neighbour do the same.
func (s *Set) renewSession(now mono.Time, l *Link, reason string) {
	s.port.Debug("a link starts a new session", engine.About(l.ID), slog.String("reason", reason))
	l.session.nonce = newNonce(s.port.Random)
	if l.session.started() {
		s.startSession(now, l, l.session.peerNonce)
	}
	l.handshakeAgain(now)
}

func (l *Link) handshakeAgain(now mono.Time) {
	l.session.confirmed = false
	l.liveness.probeFast(now)
	l.sendHello(now)
	l.setAlarm()
}

// receiveReset learns that the neighbour has dropped the link, or has restarted.
func (s *Set) receiveReset(now mono.Time, l *Link) {
	switch {
	case !l.wanted && l.peerWants: // so it would not have dropped the link
		s.keepMark(l)
		s.closeForRestart(now, l)
	case !l.wanted:
		s.keepMark(l)
		s.close(now, l)
	case l.session.confirmed:
		l.handshakeAgain(now)
		s.askForTheTime(now, l)
	}
}

// followMove looks at the source of a packet of l. One that comes from elsewhere, while this
// node's own packets go unheard, suggests that the neighbour has moved. Only a hello proves it.
func (s *Set) followMove(now mono.Time, l *Link, from vigil.Addr) {
	if from == l.Addr || !fitsHello(from) {
		return
	}
	heardJustNow := l.liveness.peer.at == now
	mayHaveMoved := heardJustNow && l.liveness.overdue(now)
	if mayHaveMoved && now.Sub(l.helloElsewhereAt) >= s.Interval/movesPerInterval {
		l.helloElsewhereAt = now
		s.SendHello(now, vigil.Peer{ID: l.ID, Addr: from})
	}
}
