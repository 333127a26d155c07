// Package tcp is a [vigil.Transport] for networks and service meshes that carry
// no UDP, with optional TLS. It is also a [vigil.Watcher]: a detector on it knows
// of a peer's exit at once, and can tell a pause from a lost host.
//
// Addresses and host names are as in package udp. A connection is opened when a
// packet or a Watch needs one, and opened again whenever it is lost. Send never
// waits: a packet that finds its peer's queue full is dropped. Connections, queues
// and frames are all bounded, and junk connections make room for members.
//
// Where UDP may pass, prefer package dual. A lost TCP segment holds up every
// later heartbeat, and a lost datagram holds up nothing.
package tcp

import (
	"crypto/tls"
	"errors"
	"fmt"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/problem"
	"github.com/vigil-fd/vigil/transport/internal/names"
	"github.com/vigil-fd/vigil/transport/internal/tcpconn"
)

// Options configures a Transport. Nil and the zero value both work.
type Options struct {
	// TLS, if set, secures every connection, and every node must set it. A node is
	// both server and client, so it needs Certificates and RootCAs. To admit only
	// members, also set ClientCAs, and ClientAuth to tls.RequireAndVerifyClientCert.
	// For certificates that are renewed, set both GetCertificate and GetClientCertificate.
	//
	// Peers are dialled by IP address. So either set ServerName to a name that every
	// node's certificate has, or give each certificate its node's IP addresses.
	TLS *tls.Config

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

// Transport is a TCP listener and its connections. Its methods are safe for concurrent use.
type Transport struct {
	problems
	conns *tcpconn.Transport
}

// Listen opens a Transport on addr, such as "127.0.0.1:7946". With no host, as in
// ":7946", it listens on every IPv4 and IPv6 address. With port 0, the system
// chooses a port. The caller closes the Transport, after the detectors that use it.
func Listen(addr string, opts *Options) (*Transport, error) {
	if opts == nil {
		opts = new(Options)
	}
	if err := checkTLS(opts.TLS); err != nil {
		return nil, wrap(err)
	}
	conns, err := tcpconn.Listen(addr, tcpconn.Config{Name: "tcp", TLS: opts.TLS.Clone(), MaxConns: opts.MaxConns, NoProofs: opts.NoProofs, LookUp: names.System})
	if err != nil {
		return nil, wrap(err)
	}
	return &Transport{problems: problem.Carry(&conns.Problems), conns: conns}, nil
}

func checkTLS(c *tls.Config) error {
	if c == nil || len(c.Certificates) > 0 {
		return nil
	}
	isMutual := c.ClientAuth == tls.RequireAnyClientCert || c.ClientAuth == tls.RequireAndVerifyClientCert
	switch {
	case c.GetCertificate == nil && c.GetConfigForClient == nil:
		return errors.New("Options.TLS has no certificate, and every node is a server: set Certificates")
	case isMutual && c.GetClientCertificate == nil:
		return errors.New("Options.TLS demands client certificates and has none, but every node is a client too: set GetClientCertificate or Certificates")
	}
	return nil
}

// Addr returns the listener's address, with the port that the system chose. It is
// a wildcard, and of no use to peers, if the Transport listens on every address.
func (t *Transport) Addr() vigil.Addr { return t.conns.Addr() }

// Send implements [vigil.Transport]. While there is no connection, the last few
// packets wait for one, and the error says why the last dial or look-up failed.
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

// Listen implements [vigil.Transport]. There is one receiver at a time, which is
// called on each connection's goroutine. Packets that come while there is none are dropped.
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
func (t *Transport) Close() error { return wrap(t.conns.Close()) }

func wrap(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("tcp: %w", err)
}
