// Package tcpconn carries packets over TCP, and gives evidence from the kernel.
// Packages tcp and dual are built on it.
//
// A node dials each endpoint that it watches, or that it must send to and has no
// connection with (peer.go). It accepts the connections of others (inbound.go).
// Packets go either way on either kind, but evidence (watch.go) comes only from
// connections that this node dialled: only then is it known that a refusal at
// that endpoint is a change. A watched peer gets a second, silent connection,
// whose end can prove its exit (proof.go).
package tcpconn

import (
	"container/list"
	"context"
	"crypto/tls"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/kernel"
	"github.com/vigil-fd/vigil/internal/problem"
	"github.com/vigil-fd/vigil/transport/internal/names"
	"github.com/vigil-fd/vigil/transport/internal/slot"
)

const (
	// closeLinger is how long Close waits for queued packets, such as a leave
	// message, and closePoll is how often it looks.
	closeLinger = 250 * time.Millisecond
	closePoll   = time.Millisecond
)

// Keep-alives stop a NAT from forgetting an idle connection, and clear away those
// of lost hosts. They play no part in detection, so they are rare: each costs
// two segments of 52 bytes, and Go's default would send ten times as many.
var (
	dialledKeepAlive  = net.KeepAliveConfig{Enable: true, Idle: 45 * time.Second, Interval: 5 * time.Second, Count: 3}
	acceptedKeepAlive = net.KeepAliveConfig{Enable: true, Idle: 3 * time.Minute, Interval: 5 * time.Second, Count: 3}
)

// Config configures a Transport.
type Config struct {
	Name     string      // of the package, with which errors begin
	TLS      *tls.Config // nil for none
	MaxConns int         // in each direction; 0 for the default
	NoProofs bool
	LookUp   names.LookUp

	// Datagrams is set by a transport that also holds the UDP port, and nil otherwise.
	Datagrams Datagrams
}

// Datagrams is the UDP side of a transport, which chooses each packet's way.
type Datagrams interface {
	// Send sends a packet by UDP, and perhaps by [Transport.SendTo] as well.
	Send(to netip.AddrPort, packet []byte) error

	// FallbackRequested says that a peer receives no datagrams from this node.
	FallbackRequested(by netip.AddrPort)
}

// Transport is a TCP listener and its connections. Its methods are safe for concurrent use.
//
// mu guards the fields below it, and those of every peer, inbound and watch. It
// is never held while a packet is delivered or evidence is reported, nor across
// anything that can block.
type Transport struct {
	Problems problem.Source

	names    *names.Table
	receiver slot.Slot
	config   Config
	limits   limits
	instance instance
	listener net.Listener
	local    netip.AddrPort
	ctx      context.Context // ends when Close has done waiting
	cancel   context.CancelFunc

	singleUse atomic.Int32 // the connections of SendOnNewConn

	mu         sync.Mutex
	closed     bool
	peers      map[netip.AddrPort]*peer    // at most limits.conns
	watches    map[*watch]struct{}         // at most watchesPerConn × limits.conns
	handshakes list.List                   // of *conn, oldest first; at most limits.handshakes
	inbound    map[instance][]*inbound     // by the instance that dialled
	numInbound int                         // at most limits.conns
	routes     map[netip.AddrPort]*inbound // by the addresses that the receiver has been given
}

// Listen opens a Transport on addr.
func Listen(addr string, config Config) (*Transport, error) {
	if config.MaxConns < 0 {
		return nil, fmt.Errorf("Options.MaxConns is %d: use a positive number, or 0 for %d", config.MaxConns, defaultMaxConns)
	}
	network, err := names.Network("tcp", addr)
	if err != nil {
		return nil, err
	}
	listenConfig := net.ListenConfig{KeepAliveConfig: acceptedKeepAlive}
	listenConfig.SetMultipathTCP(false) // such sockets refuse the option behind unackedTimeout
	listener, err := listenConfig.Listen(context.Background(), network, addr)
	if err != nil {
		return nil, err
	}
	t := &Transport{
		config:   config,
		limits:   limitsFor(config.MaxConns, kernel.MaxDescriptors()),
		instance: instance(rand.Uint64()),
		listener: listener,
		local:    endpointOf(listener.Addr()),
		peers:    make(map[netip.AddrPort]*peer),
		watches:  make(map[*watch]struct{}),
		inbound:  make(map[instance][]*inbound),
		routes:   make(map[netip.AddrPort]*inbound),
	}
	t.names = names.NewTable(config.LookUp, names.FamilyOf(t.local.Addr()))
	t.ctx, t.cancel = context.WithCancel(context.Background())
	go t.accept()
	go t.sweepIdle()
	return t, nil
}

// Addr returns the listener's address.
func (t *Transport) Addr() vigil.Addr { return vigil.Addr(t.local.String()) }

func (t *Transport) isClosed() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.closed
}

// endpoint checks a packet, and returns the endpoint to send it to. That is not
// valid if there is an error, or if a name's first look-up has only just begun.
func (t *Transport) endpoint(to vigil.Addr, packet []byte) (netip.AddrPort, error) {
	switch {
	case t.isClosed():
		return netip.AddrPort{}, net.ErrClosed
	case len(packet) > MaxPacket:
		return netip.AddrPort{}, fmt.Errorf("a packet is %d bytes long: send at most %d", len(packet), MaxPacket)
	}
	endpoint, err := t.names.Next(to)
	if !endpoint.IsValid() {
		return endpoint, err
	}
	if err := names.FamilyOf(t.local.Addr()).Check(endpoint); err != nil {
		return netip.AddrPort{}, err
	}
	return endpoint, nil
}

// SendTo sends a packet by TCP. If there is no connection, the
// packet waits for one, and the error is that of the last dial.
func (t *Transport) SendTo(to netip.AddrPort, packet []byte, fallback bool) error {
	k := kindPacket
	if fallback {
		k = kindFallback
	}
	t.mu.Lock()
	c := t.connTo(to)
	if c != nil {
		t.mu.Unlock()
		return c.send(k, packet)
	}
	defer t.mu.Unlock()
	p, err := t.peerAt(to)
	if err != nil {
		return err
	}
	return p.enqueue(k, packet)
}

// connTo returns the connection on which to send, or nil. It prefers one that
// this node dialled, because the address of any other is partly the dialler's claim.
func (t *Transport) connTo(to netip.AddrPort) *conn {
	if p := t.peers[to]; p != nil && p.conn != nil {
		p.lastUsed = time.Now()
		return p.conn
	}
	if in := t.routes[to]; in != nil {
		in.lastSent = time.Now()
		return in.conn
	}
	return nil
}

// sendToWatchers writes a packet on every connection that was dialled by a process
// at one of to's endpoints, since the close of any would tell it of this node's
// exit. It leaves errors to the Send that follows.
func (t *Transport) sendToWatchers(to vigil.Addr, packet []byte) {
	if len(packet) > MaxPacket {
		return
	}
	literals, _ := t.names.All(to)
	var watching []*inbound
	t.mu.Lock()
	for _, literal := range literals {
		endpoint, _ := netip.ParseAddrPort(string(literal))
		if holder := t.holderOf(endpoint); holder != nil {
			watching = append(watching, t.inbound[holder.peer.instance]...)
		}
	}
	t.mu.Unlock()
	for _, in := range watching {
		_ = in.write(kindPacket, packet)
	}
}

// holderOf returns the connection that shows which process is at an endpoint, or nil.
func (t *Transport) holderOf(endpoint netip.AddrPort) *conn {
	if p := t.peers[endpoint]; p != nil && p.conn != nil {
		return p.conn
	}
	if in := t.routes[endpoint]; in != nil {
		return in.conn
	}
	return nil
}

func (t *Transport) helloOn(c *conn, extra flags) []byte {
	return hello{instance: t.instance, listenPort: t.local.Port(), local: c.local, remote: c.remote, flags: t.features() | extra}.body()
}

// Close frees the port, gives queued packets a moment, and closes every
// connection. It waits for no call of the receiver, since it may be called from one.
func (t *Transport) Close() error {
	t.mu.Lock()
	wasClosed := t.closed
	t.closed = true
	for w := range t.watches {
		w.end()
	}
	t.mu.Unlock()
	if wasClosed {
		return nil
	}
	// The port goes first, so that a watcher which sees its connection close is refused.
	err := t.listener.Close()
	t.names.Close()
	for start := time.Now(); t.hasQueued() && time.Since(start) < closeLinger; {
		time.Sleep(closePoll)
	}
	t.cancel()
	for _, c := range t.conns() {
		c.close()
	}
	return err
}

// hasQueued reports whether some packet waits that may yet go out.
func (t *Transport) hasQueued() bool {
	t.mu.Lock()
	dialling := false
	for _, p := range t.peers {
		dialling = dialling || (len(p.queue) > 0 && p.failure == nil)
	}
	t.mu.Unlock()
	for _, c := range t.conns() {
		if c.socket.queued() > 0 {
			return true
		}
	}
	return dialling
}

// conns returns every connection but the silent ones that this node dialled, and
// those that a peer is still opening. Both kinds end with ctx.
func (t *Transport) conns() (all []*conn) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, p := range t.peers {
		if p.conn != nil {
			all = append(all, p.conn)
		}
	}
	for _, dialled := range t.inbound {
		for _, in := range dialled {
			all = append(all, in.conn)
			if in.silent != nil {
				all = append(all, in.silent)
			}
		}
	}
	for e := t.handshakes.Front(); e != nil; e = e.Next() {
		all = append(all, e.Value.(*conn))
	}
	return all
}
