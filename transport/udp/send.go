package udp

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"sync"
	"syscall"
	"time"
)

var errFull = errors.New("udp: the socket's send buffer is full")

// sender writes to the socket itself, because net waits when the buffer is full.
type sender struct {
	socket syscall.RawConn
	family family
	write  func(fd uintptr) // made once: a closure for each packet would allocate

	mu     sync.Mutex
	v4     syscall.SockaddrInet4
	v6     syscall.SockaddrInet6
	to     syscall.Sockaddr
	packet []byte
	err    error
	zones  zones
}

func newSender(conn *net.UDPConn, family family) (*sender, error) {
	socket, err := conn.SyscallConn()
	if err != nil {
		return nil, err
	}
	s := &sender{socket: socket, family: family}
	s.write = func(fd uintptr) { s.err = sendTo(fd, s.packet, s.to) }
	closed := socket.Control(func(fd uintptr) { err = neverBlock(fd) })
	return s, errors.Join(closed, err)
}

func (s *sender) send(to netip.AddrPort, packet []byte) error {
	ip, port := to.Addr(), int(to.Port())
	if !s.family.reaches(ip) {
		return fmt.Errorf(`udp: %s is of the other IP version than this socket: to use both, listen on ":port"`, to)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.family == onlyIPv4 {
		s.v4.Addr, s.v4.Port, s.to = ip.As4(), port, &s.v4
	} else {
		zone, err := s.zones.index(ip.Zone())
		if err != nil {
			return err
		}
		s.v6.Addr, s.v6.Port, s.v6.ZoneId, s.to = ip.As16(), port, zone, &s.v6
	}
	s.packet = packet
	closed := s.socket.Control(s.write)
	s.packet = nil
	if closed != nil {
		return errClosed
	}
	if s.err != nil && ip.Zone() != "" {
		s.zones.reload() // the interface may have been made anew
	}
	return s.err
}

// zones holds the interfaces' indexes, which are slow to ask for.
type zones struct {
	indexes map[string]uint32
	loaded  time.Time
}

func (z *zones) index(zone string) (uint32, error) {
	index, ok := z.indexes[zone]
	if ok || zone == "" {
		return index, nil
	}
	z.reload()
	if index, ok = z.indexes[zone]; !ok {
		return 0, fmt.Errorf("udp: this machine has no interface %q", zone)
	}
	return index, nil
}

// reload asks the system, at most once a second.
func (z *zones) reload() {
	if time.Since(z.loaded) < time.Second {
		return
	}
	z.loaded = time.Now()
	interfaces, err := net.Interfaces()
	if err != nil {
		return
	}
	z.indexes = make(map[string]uint32)
	for _, i := range interfaces {
		z.indexes[i.Name], z.indexes[strconv.Itoa(i.Index)] = uint32(i.Index), uint32(i.Index)
	}
}
