package link

import (
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/wire"
)

// local is this node, as its links see it. They all share one.
type local struct {
	Timing
	port    *engine.Port
	owner   Owner
	clock   clock
	cookies cookieIssuer
	alarms  mono.Queue[*Link]

	wokeAt  mono.Time     // the end of the last stall; echoes of earlier packets show no round trip
	bestRTT time.Duration // ever, on any link
	scratch []byte
	opened  [compactSize]byte // the body of the last short packet
}

// buffer returns empty space in which to write a body for send.
func (n *local) buffer() []byte { return n.scratch[:0] }

func (n *local) send(to vigil.Addr, body []byte) {
	n.scratch = body // it may have grown
	n.port.Send(to, body)
}

func (n *local) sendReset(to vigil.Addr, id connID) { n.send(to, appendReset(n.buffer(), id)) }

// newHello returns a hello with no nonces, which answers the given handshake.
func (n *local) newHello(now mono.Time, to vigil.Peer, wanted bool, answers pendingHandshake) hello {
	h := hello{
		flags: flagIf(wanted, flagWanted) | n.stalledFlag(now), id: n.port.ID, epoch: n.port.Epoch, timestamp: n.clock.next(now),
		to: to.Addr, cookie: n.cookies.cookie(to.Addr), dialled: answers.seenAs, proof: answers.cookie,
	}
	if answers.seenAs != "" {
		echo, capped := answers.heard.echo(now, n.overdueAfter)
		h.echo = echo
		h.flags |= capped
	}
	if n.port.Encrypted {
		h.features |= featureShort
	}
	if to.ID != "" {
		h.expect = wire.Hash(to.ID)
	}
	return h
}

// jitter returns a random duration from 0 to most.
func (n *local) jitter(most time.Duration) time.Duration {
	return time.Duration(n.port.Random.Int64N(int64(most) + 1))
}

// fitsHello reports whether a packet's source address can be written in a hello.
func fitsHello(addr vigil.Addr) bool { return addr != "" && len(addr) <= wire.MaxAddr }
