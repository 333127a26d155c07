package tcpconn

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/vigil-fd/vigil/internal/redial"
)

const (
	// The back-off between dials is cut to maxSendBackOff if a packet waits. It is cut to
	// maxCutBackOff if a watched process has answered before, so that evidence returns soon after a cut.
	maxSendBackOff = time.Second
	maxCutBackOff  = 5 * time.Second

	// idleAfter is how long a peer is kept that is not watched and carries no packet. Twice
	// this is less than the time to the first keep-alive, as socket.liftLimitIfIdle needs.
	idleAfter = 20 * time.Second

	// maxWaiting is how many packets wait for a connection. The oldest makes room,
	// since a detector's newest packet is worth the most.
	maxWaiting = 8
)

// peer is an endpoint that this node dials. One goroutine dials it and reads the
// connection, and so every packet is delivered before the close is acted on.
type peer struct {
	address
	t      *Transport
	ctx    context.Context // ends when the peer is dropped
	cancel context.CancelFunc
	wake   chan struct{} // makes the goroutine look again at when to dial

	conn     *conn    // nil unless the handshake is done
	queue    []waiter // empty unless conn is nil
	watches  []*watch
	probing  bool
	prover   *prover   // nil if there is no silent connection, and none is being opened
	relayed  bool      // the process has answered after a FIN, so the path only seems direct
	lastUsed time.Time // when a packet last went either way

	redial  redial.Schedule
	failure error // of the last dial
	cutOff  bool  // the last connection was ended by a keep-alive, and not by the peer's close
}

// waiter is a packet that waits for a connection.
type waiter struct {
	kind   kind
	packet []byte
}

// peerAt returns the peer at an endpoint, and adds it if need be.
func (t *Transport) peerAt(endpoint netip.AddrPort) (*peer, error) {
	if t.closed {
		return nil, net.ErrClosed
	}
	if p := t.peers[endpoint]; p != nil {
		return p, nil
	}
	if len(t.peers) >= t.limits.conns {
		victim := t.leastUsedPeer()
		if victim == nil {
			t.atLimit(len(t.peers), "peers are being watched")
			return nil, fmt.Errorf("%d peers are being watched: raise Options.MaxConns", len(t.peers))
		}
		victim.drop()
	}
	p := &peer{address: addressOf(endpoint), t: t, wake: make(chan struct{}, 1)}
	p.ctx, p.cancel = context.WithCancel(t.ctx)
	t.peers[endpoint] = p
	go p.run()
	return p, nil
}

// leastUsedPeer returns nil if every peer is watched.
func (t *Transport) leastUsedPeer() (least *peer) {
	for _, p := range t.peers {
		if len(p.watches) == 0 && (least == nil || p.lastUsed.Before(least.lastUsed)) {
			least = p
		}
	}
	return least
}

// sweepIdle drops the peers that are idle, and leaves idle connections to their keep-alives.
func (t *Transport) sweepIdle() {
	ticker := time.NewTicker(idleAfter)
	defer ticker.Stop()
	for {
		select {
		case <-t.ctx.Done():
			return
		case <-ticker.C:
		}
		t.mu.Lock()
		for _, p := range t.peers {
			p.dropIfIdle()
		}
		t.mu.Unlock()
		for _, c := range t.conns() {
			c.socket.liftLimitIfIdle()
		}
	}
}

func (p *peer) dropIfIdle() {
	if len(p.watches) == 0 && time.Since(p.lastUsed) >= idleAfter {
		p.drop()
	}
}

func (p *peer) drop() {
	delete(p.t.peers, p.endpoint)
	p.cancel()
}

func (p *peer) enqueue(k kind, packet []byte) error {
	if len(p.queue) == maxWaiting {
		p.queue = slices.Delete(p.queue, 0, 1)
	}
	p.queue = append(p.queue, waiter{k, bytes.Clone(packet)})
	p.lastUsed = time.Now()
	p.poke()
	return p.failure
}

// retrySoon cuts the back-off short, when there is reason to think that a dial will now succeed.
func (p *peer) retrySoon() {
	p.redial.Hurry()
	p.poke()
}

func (p *peer) poke() {
	select {
	case p.wake <- struct{}{}:
	default:
	}
}

func (p *peer) run() {
	for p.awaitDial() {
		finished := p.finished()
		c, err := p.t.connect(p.ctx, p.endpoint, 0)
		if err != nil {
			p.dialFailed(err, finished).send()
			continue
		}
		opened := time.Now()
		stop := context.AfterFunc(p.ctx, c.close)
		p.connected(c, finished).send()
		c.serve(p.handle)
		stop()
		cutOff := c.socket.keepAliveFailed()
		c.close()
		p.disconnected(opened, cutOff)
		p.awaitSilentEnd()
	}
}

// awaitDial waits until a dial is due. It reports false once the peer has been dropped.
func (p *peer) awaitDial() bool {
	for p.ctx.Err() == nil {
		wait, wanted := p.untilDial()
		if wanted && wait <= 0 {
			return true
		}
		var due <-chan time.Time
		if wanted {
			due = time.After(wait)
		}
		select {
		case <-due:
		case <-p.wake:
		case <-p.ctx.Done():
		}
	}
	return false
}

func (p *peer) untilDial() (wait time.Duration, wanted bool) {
	p.t.mu.Lock()
	defer p.t.mu.Unlock()
	limit := redial.MaxBackOff
	switch {
	case len(p.queue) > 0:
		limit = maxSendBackOff
	case slices.ContainsFunc(p.watches, func(w *watch) bool { return w.armed }):
		limit = maxCutBackOff
	}
	return p.redial.Wait(time.Now(), limit), len(p.queue) > 0 || len(p.watches) > 0
}

// dialFailed and connected take the silent connection that had ended in a FIN before the dial began, or nil.
func (p *peer) dialFailed(err error, finished *conn) (news reports) {
	p.t.mu.Lock()
	defer p.t.mu.Unlock()
	failure := p.redial.Failed(time.Now(), err)
	if failure == redial.Inconclusive {
		return nil
	}
	if finished != nil && failure == redial.Refused {
		news = p.proven(news, finished)
	}
	refused := failure == redial.Refused || failure == redial.Deserted
	// An exit closes a connection unasked. If it took a keep-alive to end it, the refusal may come
	// from a firewall that now rejects all TCP, which every neighbour would report at once.
	suggestsExit := refused && !p.cutOff
	p.failure, p.queue = explain(p.endpoint, err), nil
	for _, w := range p.watches {
		news = w.dialFailed(news, suggestsExit, p.failure)
	}
	return news
}

func (p *peer) connected(c *conn, finished *conn) (news reports) {
	p.t.mu.Lock()
	defer p.t.mu.Unlock()
	for _, waiting := range p.queue {
		_ = c.send(waiting.kind, waiting.packet) // if it fails, so will the next read
	}
	p.conn, p.queue, p.failure = c, nil, nil
	switch {
	case finished == nil:
	case finished.peer.instance == c.peer.instance:
		news = p.outlivedFIN(news)
	default:
		news = p.proven(news, finished)
	}
	p.stopProver()
	for _, w := range p.watches {
		news = w.answered(news, c)
	}
	p.startProver()
	return news
}

func (p *peer) disconnected(opened time.Time, cutOff bool) {
	p.t.mu.Lock()
	defer p.t.mu.Unlock()
	p.conn, p.cutOff = nil, cutOff
	p.redial.Lost(opened, time.Now())
}

func (p *peer) handle(k kind, body []byte) {
	switch {
	case k == kindPacket || k == kindFallback:
		p.t.mu.Lock()
		p.lastUsed = time.Now()
		p.t.mu.Unlock()
		p.t.deliver(p.address, k, body)
	case k == kindPong && len(body) == 8:
		p.ponged(binary.BigEndian.Uint64(body)).send()
	}
}

func (p *peer) ponged(number uint64) (news reports) {
	p.t.mu.Lock()
	defer p.t.mu.Unlock()
	if pr := p.prover; pr != nil && pr.gotFIN && number >= pr.ping {
		news = p.outlivedFIN(news)
	}
	for _, w := range p.watches {
		if !w.armed && number >= w.firstPing {
			news = w.answered(news, p.conn)
		}
	}
	return news
}
