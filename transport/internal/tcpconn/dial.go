package tcpconn

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"time"

	"github.com/vigil-fd/vigil/internal/redial"
)

// dialTimeout lets Linux send its first three SYNs, which go at 0, 1 and 3 s.
const dialTimeout = 5 * time.Second

// dial completes a TCP connection, which takes only the peer's kernel.
func (t *Transport) dial(ctx context.Context, to netip.AddrPort) (net.Conn, error) {
	dialer := net.Dialer{Timeout: dialTimeout, KeepAliveConfig: dialledKeepAlive}
	if ip := t.local.Addr(); !ip.IsUnspecified() {
		// The peer takes the source address for the one on which this node listens.
		dialer.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(ip, 0))
	}
	return dialer.DialContext(ctx, "tcp", to.String())
}

// connect dials, and exchanges hellos with the peer's process. Its own hello also has the flags in request.
func (t *Transport) connect(ctx context.Context, to netip.AddrPort, request flags) (*conn, error) {
	tcp, err := t.dial(ctx, to)
	if errors.Is(err, redial.ErrReset) {
		return nil, redial.ErrHungUp
	}
	if err != nil {
		return nil, err
	}
	c, err := newConn(tcp, t.secureClient(to))
	if err != nil {
		return nil, err
	}
	defer context.AfterFunc(ctx, c.close)()
	err = c.handshake(appendFrame([]byte(preface), kindHello, t.helloOn(c, request)))
	if err == nil {
		return c, nil
	}
	c.close()
	if !c.socket.received && !errors.Is(err, os.ErrDeadlineExceeded) {
		return nil, redial.ErrHungUp
	}
	return nil, handshakeError{err}
}

func (t *Transport) secureClient(to netip.AddrPort) func(net.Conn) net.Conn {
	config := t.config.TLS
	if config == nil {
		return nil
	}
	if config.ServerName == "" {
		config = config.Clone()
		config.ServerName = to.Addr().WithZone("").String()
	}
	return func(plain net.Conn) net.Conn { return tls.Client(plain, config) }
}

// handshakeError is a failure after the TCP connection was completed.
type handshakeError struct{ error }

func (e handshakeError) Unwrap() error { return e.error }

// explain adds the remedy to an error of connect.
func explain(to netip.AddrPort, err error) error {
	_, completed := errors.AsType[handshakeError](err)
	remedy := "check the address, and that firewalls pass TCP to that port"
	switch {
	case errors.Is(err, redial.ErrRefused):
		remedy = "check that a node runs there, with the tcp or dual transport"
	case completed && errors.Is(err, os.ErrDeadlineExceeded):
		remedy = "check that a node runs there, and is not paused"
	case completed || errors.Is(err, redial.ErrHungUp):
		remedy = "check that a node runs there, and that both have the same TLS settings"
	}
	return fmt.Errorf("cannot connect to %s: %s (%w)", to, remedy, err)
}
