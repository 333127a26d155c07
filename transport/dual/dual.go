// Package dual is a [vigil.Transport] with UDP and TCP on one port. It is also a
// [vigil.Watcher]: a detector on it knows of a peer's exit at once, and can tell
// a pause from a lost host.
//
// Packets go by UDP, exactly as package udp sends them, so a peer that has only
// udp works too. When a peer's datagrams stop coming, packets for it also go by
// TCP, until they come again. On a network that carries UDP, the TCP connections
// carry nothing but a keep-alive every 45 seconds.
//
// Addresses and host names are as in package udp, and Send never waits. There is
// no TLS, which could not cover the datagrams: a [vigil.Keyring] covers both.
package dual

import (
	"errors"
	"fmt"
	"net"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/problem"
	"github.com/vigil-fd/vigil/transport/internal/names"
	"github.com/vigil-fd/vigil/transport/internal/tcpconn"
	"github.com/vigil-fd/vigil/transport/udp"
)

// Options configures a Transport. Nil and the zero value both work.
type Options struct {
	// MaxConns is the most peers that this node dials, and the most whose connections
	// it keeps. Each may take two file descriptors. 0 means 4,096, or a tenth of the
	// process's limit on open files if that is less, which leaves half to the service.
	MaxConns int

	// NoProofs has this node neither give nor take proof of an exit, which is then believed
	// after a quarter of the timeout. Set it on every node if something on the path ends TCP
	// itself and still keeps both ends' addresses and ports, as a transparent proxy may. Set
	// it too if processes are checkpointed and restored. Either can fake an exit.
	NoProofs bool
}

// problems lets a detector raise the Transport's problems as its own.
type problems = problem.Carrier

// Transport is a UDP socket and a TCP listener. Its methods are safe for concurrent use.
type Transport struct {
	problems
	conns *tcpconn.Transport
	udp   *udp.Transport
}

// portTries is how many ports Listen tries when the system chooses. The system
// finds one that is free for UDP, and TCP may have it in use.
const portTries = 32

// Listen opens a Transport on addr, such as "127.0.0.1:7946". With no host, as in
// ":7946", it listens on every IPv4 and IPv6 address. With port 0, the system
// chooses a port. The caller closes the Transport, after the detectors that use it.
func Listen(addr string, opts *Options) (*Transport, error) {
	if opts == nil {
		opts = new(Options)
	}
	tries := 1
	if _, port, _ := net.SplitHostPort(addr); port == "0" || port == "" {
		tries = portTries
	}
	t, err := listen(addr, opts)
	for ; err != nil && tries > 1; tries-- {
		t, err = listen(addr, opts)
	}
	return t, wrap(err)
}

func listen(addr string, opts *Options) (*Transport, error) {
	socket, err := udp.Listen(addr)
	if err != nil {
		return nil, err
	}
	d := &datagrams{socket: socket}
	d.conns, err = tcpconn.Listen(string(socket.Addr()), tcpconn.Config{Name: "dual", MaxConns: opts.MaxConns, NoProofs: opts.NoProofs, LookUp: names.System, Datagrams: d})
	if err != nil {
		_ = socket.Close()
		return nil, err
	}
	_, _ = socket.Listen(d.receive) // it cannot fail, since the socket is open and has no receiver
	return &Transport{problems: problem.Carry(&d.conns.Problems), conns: d.conns, udp: socket}, nil
}

// Addr returns the address of both sockets, with the port that the system chose.
// It is a wildcard, and of no use to peers, if they listen on every address.
func (t *Transport) Addr() vigil.Addr { return t.udp.Addr() }

// Send implements [vigil.Transport]. It fails only if the packet went neither way.
// For a name that has no address, the error says why.
func (t *Transport) Send(to vigil.Addr, packet []byte) error {
	return t.conns.Send(to, packet)
}

// SendLast implements [vigil.Watcher].
func (t *Transport) SendLast(to vigil.Addr, packet []byte) error {
	return t.conns.SendLast(to, packet)
}

// SendOnNewConn is like Send, but opens a TCP connection for this one packet, which a load
// balancer places afresh. A detector whose seed is a balancer uses it to find every node behind that.
func (t *Transport) SendOnNewConn(to vigil.Addr, packet []byte) error {
	return t.conns.SendOnNewConn(to, packet)
}

// Listen implements [vigil.Transport]. There is one receiver at a time, which may
// be called from several goroutines. Packets that come while there is none are dropped.
func (t *Transport) Listen(deliver func(from vigil.Addr, packet []byte)) (stop func(), err error) {
	return t.conns.Listen(deliver)
}

// Resolve implements [vigil.Resolver], as package udp does.
func (t *Transport) Resolve(addr vigil.Addr) ([]vigil.Addr, error) {
	return t.conns.Resolve(addr)
}

// Watch implements [vigil.Watcher].
func (t *Transport) Watch(peer vigil.Addr, report func(vigil.Evidence)) (vigil.Watch, error) {
	return t.conns.Watch(peer, report)
}

// Close frees the port and closes every connection, which watchers take for an
// exit, though never for a proven one. It first gives queued packets up to 250 ms to go out. It may be called
// twice, or by the receiver.
func (t *Transport) Close() error { return wrap(errors.Join(t.conns.Close(), t.udp.Close())) }

func wrap(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("dual: %w", err)
}
