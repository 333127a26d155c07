package tcpconn

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/kernel"
	"github.com/vigil-fd/vigil/internal/redial"
)

// This file proves exits. A kernel sends a FIN on a process's sockets after its last thread
// has ended, whereas a firewall sends a reset or nothing. But a process that dies with bytes
// unread sends a reset too, and that is how a hung one usually dies. So beside the main
// connection, which carries packets and pings, a watcher opens a silent connection, on which
// nothing is written after the hellos but a goodbye. An exit is proven when:
//
//  1. The silent connection is direct, so that the FIN is not a proxy's.
//  2. The acceptor has promised never to send a FIN on it while it lives.
//  3. It has ended with a FIN and no goodbye.
//  4. A dial that began after that was refused, or reached another instance.
//
// The acceptor keeps its promise twice over. It says goodbye (conn.close), which survives a
// relay that turns a reset into a FIN. It then resets the connection (socket.Close), in case
// the goodbye could not be written. The garbage collector would close the socket with a FIN,
// but cannot, because serveSilent holds it until it has been closed.

// finGrace is how long the end of a main connection waits for that of the silent one. A kernel
// closes both within microseconds, unless it is preempted in between. A later FIN still gives
// a proof, but after an unproven report of the same exit.
const finGrace = 20 * time.Millisecond

// A silent connection is direct, so no NAT has to remember it. Its keep-alives are for stateful
// firewalls, of which the most forgetful (Azure's) allows four minutes. The acceptor needs none,
// since it ends the silent connection with the main one.
var silentKeepAlive = net.KeepAliveConfig{Enable: true, Idle: 2 * time.Minute, Interval: 5 * time.Second, Count: 3}

var errNoPromise = errors.New("the peer has not promised to keep the connection open")

// features returns what this node says of itself in every hello.
func (t *Transport) features() (f flags) {
	if !t.config.NoProofs {
		f |= flagProves
	}
	if t.config.Datagrams != nil {
		f |= flagHoldsUDP
	}
	return f
}

// serveSilent is the acceptor's side. It keeps c open for as long as the dialler's main
// connection, and so within the same limits. The caller closes c.
func (t *Transport) serveSilent(c *conn) {
	_ = c.socket.tcp.SetKeepAlive(false) // a failure costs only a few bytes

	t.mu.Lock()
	main := t.mainOf(c)
	if main == nil || t.closed || t.config.NoProofs {
		t.mu.Unlock()
		return
	}
	replaced := main.silent
	main.silent = c
	t.mu.Unlock()
	if replaced != nil {
		replaced.close()
	}

	c.socket.promiseNoFIN()
	_ = c.write(kindHello, t.helloOn(c, flagSilent)) // if it fails, so will the read
	_, _, _ = c.reader.next()                        // the dialler sends no more, so this returns at the end
}

// mainOf returns the newest connection that the dialler of c has opened to the same address, or nil.
func (t *Transport) mainOf(c *conn) (main *inbound) {
	for _, in := range t.inbound[c.peer.instance] {
		if in.local == c.local {
			main = in
		}
	}
	return main
}

// prover is the dialler's side. It keeps a silent connection beside one main connection of a
// peer. When the main one has ended, it opens no other, but still waits for the end of the last.
type prover struct {
	main *conn
	stop context.CancelFunc
	done chan struct{} // closed when its goroutine has ended

	silent *conn  // the last that was opened; nil if there was none, or it ended in no FIN
	gotFIN bool   // silent has ended in a FIN, with no goodbye
	ping   uint64 // with gotFIN, the first on main that was sent after it
}

// canProve reports whether the process at the other end of c is worth a silent connection.
func (t *Transport) canProve(c *conn) bool {
	// A detector on dual talks to the peer's UDP port, which may belong to another process
	// than the TCP port does, unless the peer says that it holds both.
	ownsEveryPort := t.config.Datagrams == nil || c.peer.flags.has(flagHoldsUDP)
	return kernel.TellsOfFIN && !t.config.NoProofs && c.direct && c.peer.flags.has(flagProves) && ownsEveryPort
}

// startProver does nothing if there is one, or if none is needed or possible.
func (p *peer) startProver() {
	wanted := p.prover == nil && len(p.watches) > 0 && !p.relayed
	if !wanted || p.conn == nil || !p.t.canProve(p.conn) {
		return
	}
	ctx, stop := context.WithCancel(p.ctx)
	p.prover = &prover{main: p.conn, stop: stop, done: make(chan struct{})}
	go p.keepSilent(ctx, p.prover)
}

func (p *peer) stopProver() {
	if p.prover != nil {
		p.prover.stop()
		p.prover = nil
	}
}

func (p *peer) keepSilent(ctx context.Context, pr *prover) {
	defer close(pr.done)
	var schedule redial.Schedule
	for p.awaitSilentDial(ctx, pr, schedule.Wait(time.Now(), redial.MaxBackOff)) {
		c, err := p.connectSilent(ctx, pr.main.peer.instance)
		if err != nil {
			schedule.Failed(time.Now(), err)
			continue
		}
		opened := time.Now()
		// The watches hear of the connection before its end is looked for, so no proof overtakes that.
		p.silentOpened(pr, c).send()
		gotFIN := awaitFIN(ctx, c)
		p.silentEnded(pr, gotFIN)
		if gotFIN {
			return
		}
		schedule.Lost(opened, time.Now())
	}
}

// awaitSilentDial waits, and reports whether the prover's main connection is still open.
func (p *peer) awaitSilentDial(ctx context.Context, pr *prover, wait time.Duration) bool {
	select {
	case <-time.After(wait):
	case <-ctx.Done():
		return false
	}
	p.t.mu.Lock()
	defer p.t.mu.Unlock()
	return p.prover == pr && p.conn == pr.main
}

func (p *peer) connectSilent(ctx context.Context, expected instance) (*conn, error) {
	c, err := p.t.connect(ctx, p.endpoint, flagSilent)
	if err != nil {
		return nil, err
	}
	if !c.direct || !c.peer.flags.has(flagSilent) || c.peer.instance != expected {
		c.close()
		return nil, errNoPromise
	}
	c.socket.liftLimit()
	_ = c.socket.tcp.SetKeepAliveConfig(silentKeepAlive) // a failure costs only a few bytes
	return c, nil
}

// awaitFIN waits for the end of a silent connection, and closes it. It reports
// whether the end was a FIN with nothing before it.
func awaitFIN(ctx context.Context, c *conn) bool {
	defer c.close()
	defer context.AfterFunc(ctx, c.close)()
	_, err := c.reader.in.ReadByte()
	return errors.Is(err, io.EOF) && kernel.GotFIN(c.socket.tcp)
}

func (p *peer) silentOpened(pr *prover, c *conn) (news reports) {
	p.t.mu.Lock()
	defer p.t.mu.Unlock()
	pr.silent = c
	for _, w := range p.watches {
		news = w.announce(news)
	}
	return news
}

func (p *peer) silentEnded(pr *prover, gotFIN bool) {
	p.t.mu.Lock()
	defer p.t.mu.Unlock()
	if !gotFIN {
		pr.silent = nil
		return
	}
	pr.gotFIN = true
	// The main connection may seem open, if the reset that ended it was lost. The ping
	// draws another. If it draws a pong, the FIN did not come from the peer's kernel.
	pr.ping = pr.main.ping()
	p.retrySoon()
}

// announce tells a watch of the silent connection, once that connection's process has armed it.
func (w *watch) announce(news reports) reports {
	pr := w.peer.prover
	isOpen := pr != nil && pr.silent != nil && !pr.gotFIN
	if !isOpen || !w.armed || w.silent == pr.silent {
		return news
	}
	w.silent = pr.silent
	return append(news, report{w, vigil.Evidence{Kind: vigil.EvidenceConnected}})
}

// awaitSilentEnd is called when the main connection has ended, so that one dial serves for both.
func (p *peer) awaitSilentEnd() {
	p.t.mu.Lock()
	pr := p.prover
	isOpen := pr != nil && pr.silent != nil
	p.t.mu.Unlock()
	if isOpen {
		select {
		case <-pr.done:
		case <-time.After(finGrace):
		}
	}
}

// finished returns the silent connection if it has ended in a FIN, and otherwise nil.
func (p *peer) finished() *conn {
	p.t.mu.Lock()
	defer p.t.mu.Unlock()
	if p.prover == nil || !p.prover.gotFIN {
		return nil
	}
	return p.prover.silent
}

// proven reports the exit of a silent connection's process, to the watches that know that connection.
func (p *peer) proven(news reports, finished *conn) reports {
	for _, w := range p.watches {
		if w.silent == finished {
			w.silent = nil
			news = w.exited(news, vigil.ExitProven)
		}
	}
	return news
}

// outlivedFIN handles an answer from a process whose silent connection has ended in a FIN. So
// something on the path ends TCP itself and keeps the addresses, and its next FIN could be
// followed by a refusal. It would also complete connections for a host that is lost.
func (p *peer) outlivedFIN(news reports) reports {
	p.relayed = true
	p.stopProver()
	for _, w := range p.watches {
		news = w.unavailable(news, fmt.Errorf(
			"a transparent proxy on the way to %s closes connections, so it could fake an exit or a pause: set Options.NoProofs on every node", w.addr))
	}
	return news
}
