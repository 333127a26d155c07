package doctor

import (
	"io"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/transport/tcp"
	"github.com/vigil-fd/vigil/transport/udp"
)

type socket interface {
	vigil.Transport
	io.Closer
	Addr() vigil.Addr
}

// caller is the doctor's end of all the probes of one endpoint. They share one port, for UDP and
// TCP, because a seed raises a problem for each address that sends it packets which it must drop.
// They use the transports that a node does, so that the network treats both alike.
type caller struct {
	to               netip.AddrPort
	udp, tcp         socket // nil if it could not be opened
	udpPort, tcpPort uint16
	udpErr, tcpErr   error

	mu        sync.Mutex
	listeners []chan []byte
}

// open opens the sockets. Before that it sends packet, and reports whether the seed's machine
// says, by ICMP, that the port is closed. Only a connected socket hears of that.
func (c *caller) open(packet []byte) (udpRefused bool) {
	var port uint16 // any
	if conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(c.to)); err == nil {
		// A refusal takes one round trip, so a short wait will do.
		_ = conn.SetDeadline(time.Now().Add(patience / 4)) // it fails only on a closed socket
		if _, err = conn.Write(packet); err == nil {
			_, err = conn.Read(make([]byte, vigil.MaxPacketLen))
		}
		udpRefused, port = isRefusal(err), portOf(conn.LocalAddr().String())
		_ = conn.Close()
	}
	c.udp, c.udpPort, c.udpErr = c.openSocket(port, func(addr string) (socket, error) { return udp.Listen(addr) })
	c.tcp, c.tcpPort, c.tcpErr = c.openSocket(c.udpPort, func(addr string) (socket, error) { return tcp.Listen(addr, nil) })
	return udpRefused
}

// openSocket listens on the preferred port, or on any other if that is taken.
func (c *caller) openSocket(preferred uint16, listen func(addr string) (socket, error)) (socket, uint16, error) {
	host := ""
	if c.to.Addr().IsLoopback() {
		host = c.to.Addr().String()
	}
	s, err := listen(net.JoinHostPort(host, strconv.Itoa(int(preferred))))
	if err != nil {
		s, err = listen(net.JoinHostPort(host, "0"))
	}
	if err != nil {
		return nil, 0, err
	}
	_, err = s.Listen(c.deliver)
	return s, portOf(string(s.Addr())), err
}

func portOf(own string) uint16 {
	addr, _ := netip.ParseAddrPort(own) // a socket's own address is always a literal
	return addr.Port()
}

func (c *caller) close() {
	for _, s := range []socket{c.udp, c.tcp} {
		if s != nil {
			_ = s.Close()
		}
	}
}

func (c *caller) send(overTCP bool, packet []byte) error {
	s, err := c.udp, c.udpErr
	if overTCP {
		s, err = c.tcp, c.tcpErr
	}
	if err != nil {
		return err
	}
	return s.Send(vigil.Addr(c.to.String()), packet)
}

// listenerBacklog has room for the answers to all the probes that run at once.
const listenerBacklog = 256

// listen returns a channel that gets every packet, of whichever probe, until stop is called.
func (c *caller) listen() (packets <-chan []byte, stop func()) {
	listener := make(chan []byte, listenerBacklog)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.listeners = append(c.listeners, listener)
	return listener, func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.listeners = slices.DeleteFunc(c.listeners, func(other chan []byte) bool { return other == listener })
	}
}

func (c *caller) deliver(_ vigil.Addr, packet []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, listener := range c.listeners {
		select {
		case listener <- slices.Clone(packet):
		default:
		}
	}
}
