package tcpconn

import "golang.org/x/sys/unix"

// keepAliveFailed reports whether the last keep-alive has had no acknowledgement. On a
// connection that has ended, it was then answered with a reset, or not at all.
func (s *socket) keepAliveFailed() (failed bool) {
	_ = s.raw.Control(func(fd uintptr) { // it fails only if this end has closed the socket
		info, err := unix.GetsockoptTCPInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_INFO)
		failed = err == nil && info.Probes > 0
	})
	return failed
}

// unlimitUnacked undoes limitUnacked. If it fails, a lost keep-alive costs a new connection.
func unlimitUnacked(fd uintptr) {
	_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, 0)
}
