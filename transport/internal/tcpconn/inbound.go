package tcpconn

import (
	"container/list"
	"crypto/tls"
	"errors"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/vigil-fd/vigil"
)

// acceptPause follows an error such as a lack of file descriptors, which would repeat at once.
const acceptPause = 10 * time.Millisecond

// inbound is an accepted connection whose dialler has sent its hello.
//
// Its packets are delivered as from the dialler's listening address, which other
// members can dial too. Behind a proxy or a NAT that address is a guess. While
// another process is known to be there, the connection's own source address
// stands in for it, and works for as long as the connection lasts.
type inbound struct {
	*conn
	listening, source address
	accepted          time.Time
	lastSent          time.Time // zero if no packet has been sent on it
	silent            *conn     // the last silent connection that the dialler opened beside it, or nil
}

// address is an endpoint with its text, so that delivering a packet allocates nothing.
type address struct {
	endpoint netip.AddrPort
	text     vigil.Addr
}

func addressOf(endpoint netip.AddrPort) address {
	return address{endpoint, vigil.Addr(endpoint.String())}
}

// listeningAt returns where the dialler of a connection from source listens. A
// sidecar connects from loopback on behalf of every peer, so there only the
// dialler itself knows its IP address.
func listeningAt(source netip.AddrPort, h hello) netip.AddrPort {
	if source.Addr().IsLoopback() {
		return netip.AddrPortFrom(h.local.Addr(), h.listenPort)
	}
	return netip.AddrPortFrom(source.Addr(), h.listenPort)
}

func (t *Transport) accept() {
	var secure func(net.Conn) net.Conn
	if t.config.TLS != nil {
		secure = func(plain net.Conn) net.Conn { return tls.Server(plain, t.config.TLS) }
	}
	for {
		tcp, err := t.listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			t.checkDescriptors(err)
			time.Sleep(acceptPause)
			continue
		}
		if c, err := newConn(tcp, secure); err == nil {
			t.startHandshake(c)
		}
	}
}

func (t *Transport) startHandshake(c *conn) {
	t.mu.Lock()
	var evicted *conn
	switch {
	case t.closed:
		evicted = c
	case t.handshakes.Len() == t.limits.handshakes:
		t.atLimit(t.limits.handshakes, "accepted connections have sent no hello")
		evicted = t.handshakes.Remove(t.handshakes.Front()).(*conn)
		fallthrough
	default:
		go t.serveInbound(c, t.handshakes.PushBack(c))
	}
	t.mu.Unlock()
	if evicted != nil {
		evicted.close()
	}
}

// serveInbound sends the preface at once, so that a dialler can tell this node
// from a sidecar with nobody behind it. It sends the hello only when the
// connection is in the tables: from then on the dialler relies on sendToWatchers.
func (t *Transport) serveInbound(c *conn, handshake *list.Element) {
	defer c.close()
	err := c.handshake([]byte(preface))

	t.mu.Lock()
	t.handshakes.Remove(handshake)
	if err != nil || t.closed {
		t.mu.Unlock()
		return
	}
	if c.peer.flags.has(flagSilent) {
		t.mu.Unlock()
		t.serveSilent(c)
		return
	}
	evicted := t.makeRoom()
	in := t.addInbound(c)
	_ = c.write(kindHello, t.helloOn(c, 0)) // under the lock, so that no packet goes first
	t.mu.Unlock()
	if evicted != nil {
		evicted.close()
	}

	c.serve(func(k kind, body []byte) {
		if k == kindPacket || k == kindFallback {
			t.deliver(t.nameOf(in), k, body)
		}
	})

	t.mu.Lock()
	t.removeInbound(in)
	silent := in.silent
	t.mu.Unlock()
	if silent != nil {
		silent.close()
	}
}

func (t *Transport) addInbound(c *conn) *inbound {
	in := &inbound{conn: c, listening: addressOf(listeningAt(c.remote, c.peer)), source: addressOf(c.remote), accepted: time.Now()}
	t.inbound[c.peer.instance] = append(t.inbound[c.peer.instance], in)
	t.numInbound++
	t.routes[in.source.endpoint] = in
	if t.routes[in.listening.endpoint] == nil {
		t.routes[in.listening.endpoint] = in
	}
	if p := t.peers[in.listening.endpoint]; p != nil {
		p.retrySoon() // somebody listens there again
	}
	return in
}

// removeInbound may be called twice for one connection.
func (t *Transport) removeInbound(in *inbound) {
	dialled := t.inbound[in.peer.instance]
	i := slices.Index(dialled, in)
	if i < 0 {
		return
	}
	t.numInbound--
	t.inbound[in.peer.instance] = slices.Delete(dialled, i, i+1)
	if len(dialled) == 1 {
		delete(t.inbound, in.peer.instance)
	}
	for _, a := range []address{in.listening, in.source} {
		if t.routes[a.endpoint] == in {
			delete(t.routes, a.endpoint)
		}
	}
}

// nameOf returns the address from which a packet on in is delivered, and routes answers to in.
func (t *Transport) nameOf(in *inbound) address {
	t.mu.Lock()
	defer t.mu.Unlock()
	holder := t.holderOf(in.listening.endpoint)
	takenByAnother := holder != nil && holder.peer.instance != in.peer.instance
	if takenByAnother && !in.direct {
		return in.source
	}
	if stillOpen := t.routes[in.source.endpoint] == in; stillOpen {
		t.routes[in.listening.endpoint] = in
	}
	return in.listening
}

// makeRoom takes the least valuable connection out of full tables, for the
// caller to close. A newcomer is never turned away, or junk could lock members out.
func (t *Transport) makeRoom() *inbound {
	if t.numInbound < t.limits.conns {
		return nil
	}
	t.atLimit(t.limits.conns, "connections have been accepted")
	var least *inbound
	for _, dialled := range t.inbound {
		for _, in := range dialled {
			if least == nil || t.worthLess(in, least) {
				least = in
			}
		}
	}
	t.removeInbound(least)
	return least
}

// worthLess ranks connections by what the detector did, which junk cannot forge:
// whether it watches the dialler, and how lately it has sent on the connection.
func (t *Transport) worthLess(a, b *inbound) bool {
	if watchedA, watchedB := t.isFromWatched(a), t.isFromWatched(b); watchedA != watchedB {
		return watchedB
	}
	if !a.lastSent.Equal(b.lastSent) {
		return a.lastSent.Before(b.lastSent)
	}
	return a.accepted.Before(b.accepted)
}

func (t *Transport) isFromWatched(in *inbound) bool {
	p := t.peers[in.listening.endpoint]
	return p != nil && len(p.watches) > 0 && p.conn != nil && p.conn.peer.instance == in.peer.instance
}
