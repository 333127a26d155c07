package vigil

import "time"

// Transport carries packets of at most [MaxPacketLen] bytes. It may lose, delay,
// duplicate and reorder them. Package transporttest checks an implementation.
type Transport interface {
	// Send is best effort. It must not block, and must not keep packet.
	Send(to Addr, packet []byte) error

	// Listen registers the receiver, which must not keep packet. The Transport
	// may call deliver from several goroutines at once, or from inside Send.
	// Sending to from should reach the sender. stop must not wait for a call of
	// deliver to return, because it may be called from inside one.
	Listen(deliver func(from Addr, packet []byte)) (stop func(), err error)
}

// Resolver may be implemented by a [Transport] that understands its addresses.
type Resolver interface {
	// Resolve gives, without blocking, the canonical addresses that a name now
	// stands for: none, and no error, while a look-up has yet to succeed. It
	// fails for an address that no peer could ever use, such as a wildcard.
	Resolve(Addr) ([]Addr, error)
}

// Clock is a detector's only source of time. Only differences between readings
// count, and a step in either direction accuses nobody.
type Clock interface {
	Now() time.Time

	// AfterFunc calls f after d, and never from inside AfterFunc or Reset.
	AfterFunc(d time.Duration, f func()) Timer
}

// Timer is a pending call of [Clock.AfterFunc]. A *time.Timer is one.
type Timer interface {
	Stop() bool
	Reset(time.Duration) bool
}

// Watcher may be implemented by a [Transport] that can ask a peer's kernel what
// has become of the peer's process. Silence cannot tell an exit from a pause,
// but the kernel can: it closes the connections of a process that has exited,
// and goes on completing new ones for a process that is paused.
//
// Evidence may be wrong, unless it is [ExitProven]. A firewall that starts to reject
// a peer looks like an exit, for example. So a detector uses it only to bring a
// verdict forward, or to put one off for a bounded time. Evidence is about an
// address: who runs there is known only from the packets.
//
// The methods of a Watcher and of its Watches are safe for concurrent use, and
// must not block. Packages tcp and dual implement Watcher, a transport.Mux
// passes it on, and package transporttest checks an implementation.
type Watcher interface {
	// Watch keeps an idle connection to peer, and opens another whenever that
	// one is lost, until the Watch is stopped. The evidence is about the process
	// that answers after Watch was called, so a detector starts a new Watch for
	// each instance of a peer. Several Watches of one peer are independent,
	// although they may share a connection.
	//
	// The Transport may call report from any goroutine, but never from inside
	// Watch, Probe or Stop. report must not block, and may call any method.
	//
	// Watch fails only for an address that cannot be watched, past a limit, or
	// after the Transport was closed. A peer that is down is no error.
	Watch(peer Addr, report func(Evidence)) (Watch, error)

	// SendLast is Send for a leave message. It also writes the packet on the
	// connections by which the peer watches this node, so that the peer receives
	// it before it learns of this node's exit. This node need not be watching
	// the peer. The packet may arrive more than once.
	SendLast(to Addr, packet []byte) error
}

// Watch is one call of [Watcher.Watch].
type Watch interface {
	// Probe asks whether the peer is paused. If so, [EvidencePaused] is reported
	// once, after a few round trips. Otherwise there is no answer. Each probe
	// takes a place in a paused peer's backlog of connections, which may have
	// only 128, so a detector probes at most twice in a timeout.
	Probe()

	// Stop ends the Watch, and may be called twice. It does not wait for a
	// report that is under way, because it may be called from inside one.
	Stop()
}

// Evidence is what a [Watch] has learnt about its peer.
type Evidence struct {
	Kind  EvidenceKind
	Err   error     // with EvidenceUnavailable, the cause, in words fit for a log
	Proof ExitProof // with EvidenceExited, whether the exit is certain
}

// ExitProof says how far [EvidenceExited] can be believed.
type ExitProof uint8

// The degrees of belief.
const (
	// ExitUnstated comes from a Transport that does not tell the other two apart.
	// A detector suspects the peer at once, and does not call that proven.
	ExitUnstated ExitProof = iota

	// ExitUnproven may also be a proxy that restarts, or a firewall that rejects. A detector
	// asks the peer at once, and suspects it if nothing is heard within a quarter of Timeout.
	ExitUnproven

	// ExitProven says that the process which held the other end of the connection that the
	// last [EvidenceConnected] announced has ended. It must never be said of one that lives.
	ExitProven
)

// EvidenceKind says what a Watch saw. A receiver ignores kinds that it does not know.
type EvidenceKind uint8

// The kinds of evidence.
const (
	// EvidenceExited says that the peer's process has gone: a connection on which
	// it had answered was closed, and a new one was refused or reached another
	// process. Neither proves anything alone, since proxies drop idle connections
	// and a peer may have no TCP port. Every packet that came on the connection
	// has been delivered first. It is not reported again until some process has
	// answered at the address, except that [ExitProven] may follow [ExitUnproven].
	EvidenceExited EvidenceKind = iota + 1

	// EvidencePaused answers [Watch.Probe]. It says that the peer's kernel has
	// just completed a new connection, and that the idle one is still open, but
	// that the process does not answer. A process that runs is not paused, even
	// if its detector has stopped listening. It is reported only if both ends of
	// the idle connection saw the same pair of addresses: a proxy completes
	// connections for a host that is lost.
	EvidencePaused

	// EvidenceUnavailable says that the Watch cannot vouch for a pause, because
	// it could not connect, or because a proxy or a NAT lies on the path. It is
	// reported at most once for a Watch. The Watch goes on, and other evidence
	// may still follow.
	EvidenceUnavailable

	// EvidenceConnected says that the Watch now has a connection whose end could prove an exit,
	// in place of any earlier one. Addresses are reused, so a detector then challenges the
	// peer, to learn which instance a proof would be about. The connection's process has
	// answered since Watch was called. So an instance that was at the address before that
	// call, and that answers the challenge, has held the address throughout, and is that process.
	EvidenceConnected
)
