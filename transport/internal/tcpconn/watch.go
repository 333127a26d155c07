package tcpconn

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/redial"
)

const (
	// watchesPerConn leaves room for several detectors on the channels of a Mux.
	watchesPerConn = 8

	// answerGrace is how long a process that runs is given to answer a ping, on top
	// of the round trip. It allows for a few of the Go scheduler's 10 ms time slices.
	answerGrace = 30 * time.Millisecond

	// maxFollow is the longest wait between looks at a watched name's endpoints.
	maxFollow = 5 * time.Second
)

// watch implements [vigil.Watch].
//
// A watch is armed by an answer that the peer's process gave after the watch
// began: a hello, or a pong on a connection that was open already. So the close
// of an earlier instance's connection is never reported against a later one.
// Only an armed watch reports an exit or a pause, and an exit disarms it. A proof
// may still follow, if the watch has been told of the silent connection.
type watch struct {
	t      *Transport
	addr   vigil.Addr
	report func(vigil.Evidence)

	peer      *peer       // nil while a name has no endpoint, and after Stop
	follow    *time.Timer // nil for a literal address
	firstPing uint64
	armed     bool
	instance  instance // that armed it
	wasArmed  bool
	silent    *conn // the last that EvidenceConnected announced, until its end has been proven
	excused   bool  // EvidenceUnavailable has been reported
	asked     bool  // a Probe awaits its answer
}

// reports is evidence that was gathered under the lock, to be sent outside it.
type reports []report

type report struct {
	to *watch
	vigil.Evidence
}

func (news reports) send() {
	for _, r := range news {
		r.to.t.mu.Lock()
		_, running := r.to.t.watches[r.to]
		r.to.t.mu.Unlock()
		if running {
			r.to.report(r.Evidence)
		}
	}
}

func (t *Transport) startWatch(addr vigil.Addr, report func(vigil.Evidence)) (vigil.Watch, error) {
	if report == nil {
		return nil, fmt.Errorf("cannot watch %s: report is nil: pass a function", addr)
	}
	if _, err := t.names.All(addr); err != nil {
		return nil, err
	}
	_, notLiteral := netip.ParseAddrPort(string(addr))
	endpoint, err := t.endpoint(addr, nil)
	if err != nil && notLiteral == nil {
		return nil, err
	}

	t.mu.Lock()
	defer t.mu.Unlock()
	switch {
	case t.closed:
		return nil, net.ErrClosed
	case len(t.watches)/watchesPerConn >= t.limits.conns:
		return nil, fmt.Errorf("%d watches are running: stop some, or raise Options.MaxConns", len(t.watches))
	}
	w := &watch{t: t, addr: addr, report: report}
	if endpoint.IsValid() {
		if err := w.moveTo(endpoint); err != nil {
			return nil, err
		}
	}
	if notLiteral != nil {
		w.followAfter(redial.MinBackOff)
	}
	t.watches[w] = struct{}{}
	return w, nil
}

func (w *watch) moveTo(endpoint netip.AddrPort) error {
	w.detach()
	p, err := w.t.peerAt(endpoint)
	if err != nil {
		return err
	}
	w.peer, p.watches = p, append(p.watches, w)
	if p.conn != nil {
		w.firstPing = p.conn.ping()
	}
	p.startProver()
	p.retrySoon()
	return nil
}

func (w *watch) detach() {
	if p := w.peer; p != nil {
		p.watches = slices.DeleteFunc(p.watches, func(other *watch) bool { return other == w })
		if len(p.watches) == 0 {
			p.stopProver()
		}
		p.dropIfIdle()
	}
	w.peer, w.silent, w.armed, w.asked = nil, nil, false, false
}

func (w *watch) followAfter(wait time.Duration) {
	w.follow = time.AfterFunc(wait, func() { w.followName(wait).send() })
}

// followName moves the watch of a name to the name's next endpoint, if the present
// one cannot be reached. A watch that is connected stays, whatever DNS says now,
// since the process that it is about is still there.
func (w *watch) followName(waited time.Duration) reports {
	w.t.mu.Lock()
	defer w.t.mu.Unlock()
	if _, running := w.t.watches[w]; !running {
		return nil
	}
	w.followAfter(min(2*waited, maxFollow))
	if w.peer != nil && w.peer.failure == nil {
		return nil
	}
	endpoint, err := w.t.names.Next(w.addr)
	if isNew := endpoint.IsValid() && (w.peer == nil || endpoint != w.peer.endpoint); isNew {
		err = w.moveTo(endpoint)
	}
	if err != nil && !w.wasArmed {
		return w.unavailable(nil, err)
	}
	return nil
}

// Stop implements [vigil.Watch].
func (w *watch) Stop() {
	w.t.mu.Lock()
	defer w.t.mu.Unlock()
	w.end()
}

func (w *watch) end() {
	delete(w.t.watches, w)
	w.detach()
	if w.follow != nil {
		w.follow.Stop()
	}
}

// answered handles an answer from the process at the other end of c.
func (w *watch) answered(news reports, c *conn) reports {
	if w.armed && w.instance != c.peer.instance {
		news = w.exited(news, vigil.ExitUnproven)
	}
	w.armed, w.wasArmed, w.instance = true, true, c.peer.instance
	if c.direct {
		return w.announce(news)
	}
	return w.unavailable(news, fmt.Errorf(
		"a proxy or a NAT lies on the way to %s, so a pause cannot be told from a lost host: connect the hosts directly, or raise the timeout (this end sees %s to %s, and that end %s to %s)",
		w.addr, c.local, c.remote, c.peer.remote, c.peer.local))
}

// dialFailed handles a failed dial. If the watch is armed, its connection has closed before.
func (w *watch) dialFailed(news reports, suggestsExit bool, cause error) reports {
	switch {
	case w.armed && suggestsExit:
		return w.exited(news, vigil.ExitUnproven)
	case !w.wasArmed:
		return w.unavailable(news, cause)
	}
	return news
}

func (w *watch) exited(news reports, proof vigil.ExitProof) reports {
	w.armed = false
	return append(news, report{w, vigil.Evidence{Kind: vigil.EvidenceExited, Proof: proof}})
}

func (w *watch) unavailable(news reports, cause error) reports {
	if w.excused {
		return news
	}
	w.excused = true
	return append(news, report{w, vigil.Evidence{Kind: vigil.EvidenceUnavailable, Err: cause}})
}

// Probe implements [vigil.Watch]. The watches of one peer share a probe that is under way.
func (w *watch) Probe() {
	w.t.mu.Lock()
	defer w.t.mu.Unlock()
	p := w.peer
	canVouch := w.armed && p.conn != nil && p.conn.direct && !p.relayed
	if !canVouch {
		return
	}
	w.asked = true
	if !p.probing {
		p.probing = true
		idle := p.conn
		go func() { p.probed(idle, p.seemsPaused(idle)).send() }()
	}
}

// seemsPaused reports whether the peer's kernel completes a new connection while
// its process says nothing on the idle one. The ping serves twice: a process that
// runs answers it, and a host that has restarted resets the idle connection.
func (p *peer) seemsPaused(idle *conn) bool {
	framesRead := idle.framesRead.Load()
	idle.ping()
	start := time.Now()
	tcp, err := p.t.dial(p.ctx, p.endpoint)
	if err != nil {
		return false
	}
	roundTrip := time.Since(start)
	_ = tcp.(*net.TCPConn).SetLinger(0) // a reset leaves no state behind at this end
	_ = tcp.Close()

	select {
	case <-time.After(answerGrace + roundTrip):
		return idle.framesRead.Load() == framesRead
	case <-p.ctx.Done():
		return false
	}
}

func (p *peer) probed(idle *conn, seemsPaused bool) (news reports) {
	p.t.mu.Lock()
	defer p.t.mu.Unlock()
	p.probing = false
	stillOpen := p.conn == idle
	for _, w := range p.watches {
		if w.asked && seemsPaused && stillOpen {
			news = append(news, report{w, vigil.Evidence{Kind: vigil.EvidencePaused}})
		}
		w.asked = false
	}
	return news
}
