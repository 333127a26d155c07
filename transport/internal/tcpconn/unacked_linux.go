package tcpconn

import "syscall"

const tcpUserTimeout = 18 // TCP_USER_TIMEOUT in tcp(7), in milliseconds

// limitUnacked ignores a failure, after which the system's own, longer limit applies.
func limitUnacked(fd uintptr) {
	_ = syscall.SetsockoptInt(int(fd), syscall.IPPROTO_TCP, tcpUserTimeout, int(unackedTimeout.Milliseconds()))
}
