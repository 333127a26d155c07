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

	"github.com/vigil-fd/vigil/internal/kernel"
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
	tcp, err := dialer.DialContext(ctx, "tcp", to.String())
	t.checkDescriptors(err)
	return tcp, err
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
	var lacksCertificate bool
	c, err := newConn(tcp, t.secureClient(to, &lacksCertificate))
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
	if lacksCertificate {
		err = fmt.Errorf("%w; the peer asked for a client certificate: set Certificates or GetClientCertificate", err)
	}
	return nil, handshakeError{err}
}

// secureClient sets *lacksCertificate if the server asks for one and this node has none. Listen
// cannot foresee that where GetConfigForClient decides it, or where the nodes' settings differ.
func (t *Transport) secureClient(to netip.AddrPort, lacksCertificate *bool) func(net.Conn) net.Conn {
	if t.config.TLS == nil {
		return nil
	}
	config := t.config.TLS.Clone()
	if config.ServerName == "" {
		config.ServerName = to.Addr().WithZone("").String()
	}
	if len(config.Certificates) == 0 && config.GetClientCertificate == nil {
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			*lacksCertificate = true
			return new(tls.Certificate), nil
		}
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
	case kernel.OutOfDescriptors(err):
		remedy = "raise this process's limit on open files"
	case errors.Is(err, redial.ErrRefused):
		remedy = "check that a node runs there, with the tcp or dual transport"
	case completed && errors.Is(err, os.ErrDeadlineExceeded):
		remedy = "check that a node runs there, and is not paused"
	case completed || errors.Is(err, redial.ErrHungUp):
		remedy = "check that a node runs there, and that both have the same TLS settings"
	}
	return fmt.Errorf("cannot connect to %s: %s (%w)", to, remedy, err)
}
