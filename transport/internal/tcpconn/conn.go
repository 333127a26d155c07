package tcpconn

import (
	"encoding/binary"
	"io"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/vigil-fd/vigil/transport/internal/names"
)

// handshakeTimeout bounds TLS and the hellos together: three round trips of three seconds.
const handshakeTimeout = 10 * time.Second

// conn is one connection, dialled or accepted. One goroutine reads it, and any may write.
type conn struct {
	socket        *socket
	rw            io.ReadWriter // the socket, or TLS over it
	reader        frameReader
	local, remote netip.AddrPort

	// These are set by the handshake, before the conn is shared.
	peer   hello
	direct bool // both ends saw the same pair of addresses, so no proxy or NAT lies between

	framesRead atomic.Uint64
	pingsSent  atomic.Uint64

	mu      sync.Mutex
	scratch []byte
}

// newConn takes over tcp. secure adds TLS, unless it is nil.
func newConn(tcp net.Conn, secure func(net.Conn) net.Conn) (*conn, error) {
	s, err := newSocket(tcp.(*net.TCPConn))
	if err != nil {
		return nil, err
	}
	c := &conn{socket: s, rw: s, local: endpointOf(tcp.LocalAddr()), remote: endpointOf(tcp.RemoteAddr())}
	if secure != nil {
		c.rw = secure(s)
	}
	c.reader = newFrameReader(c.rw)
	return c, nil
}

func endpointOf(addr net.Addr) netip.AddrPort {
	tcp, _ := addr.(*net.TCPAddr) // nil for a connection that was reset at once, whose AddrPort is zero
	return names.Unmap(tcp.AddrPort())
}

// handshake sends the opening bytes, and waits for the peer's hello.
func (c *conn) handshake(opening []byte) error {
	if err := c.socket.SetReadDeadline(time.Now().Add(handshakeTimeout)); err != nil {
		return err
	}
	if _, err := c.rw.Write(opening); err != nil {
		return err
	}
	h, err := c.reader.readHello()
	if err != nil {
		return err
	}
	c.peer = h
	c.direct = h.local == withoutZone(c.remote) && h.remote == withoutZone(c.local)
	return c.socket.SetReadDeadline(time.Time{})
}

// withoutZone drops the name of an interface, which means nothing on another host.
func withoutZone(e netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(e.Addr().WithZone(""), e.Port())
}

// serve answers pings, and passes the other frames to handle, until the connection ends.
func (c *conn) serve(handle func(kind, []byte)) {
	for {
		k, body, err := c.reader.next()
		if err != nil {
			return
		}
		c.framesRead.Add(1)
		if k == kindPing {
			_ = c.write(kindPong, body) // if it fails, so will the next read
		} else {
			handle(k, body)
		}
	}
}

// send writes a packet, or drops it if the queue is full.
func (c *conn) send(k kind, packet []byte) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.socket.queued()+len(packet) > maxQueued {
		return errQueueFull
	}
	return c.writeLocked(k, packet)
}

// write writes a frame that must not be dropped.
func (c *conn) write(k kind, body []byte) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.writeLocked(k, body)
}

func (c *conn) writeLocked(k kind, body []byte) error {
	c.scratch = appendFrame(c.scratch[:0], k, body)
	_, err := c.rw.Write(c.scratch)
	return err
}

// ping returns the number that the peer's process will return, unless the connection ends first.
func (c *conn) ping() uint64 {
	number := c.pingsSent.Add(1)
	_ = c.write(kindPing, binary.BigEndian.AppendUint64(nil, number))
	return number
}

// close sends no TLS alert: frames carry their own lengths, so a cut is never taken for a whole packet.
func (c *conn) close() {
	if c.socket.promisedNoFIN() {
		_ = c.write(kindGoodbye, nil) // if it fails, the reset says as much
	}
	_ = c.socket.Close()
}
