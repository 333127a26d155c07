package dual

import (
	"net/netip"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/transport/internal/tcpconn"
	"github.com/vigil-fd/vigil/transport/udp"
)

// datagrams implements [tcpconn.Datagrams]. It sends every packet by UDP, and a copy
// by TCP where paths says that datagrams do not get through.
type datagrams struct {
	socket *udp.Transport
	conns  *tcpconn.Transport
	paths  paths
}

// Send fails only if the packet went neither way.
func (d *datagrams) Send(to netip.AddrPort, packet []byte) error {
	literal, r := d.paths.next(to, time.Now())
	err := d.socket.Send(literal, packet)
	if r == udpOnly {
		return err
	}
	if tcpErr := d.conns.SendTo(to, packet, r == bothAndRequest); tcpErr != nil {
		return err // the peer may have no TCP port, which is no fault
	}
	return nil
}

func (d *datagrams) FallbackRequested(by netip.AddrPort) { d.paths.fallbackRequested(by, time.Now()) }

func (d *datagrams) receive(from vigil.Addr, packet []byte) {
	if endpoint, err := netip.ParseAddrPort(string(from)); err == nil {
		d.paths.datagramCame(endpoint)
	}
	d.conns.Deliver(from, packet)
}
