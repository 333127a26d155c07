// Package kernel asks the operating system what package net does not tell.
package kernel

import (
	"net"
	"syscall"
)

// GotFIN reports whether the other end has closed conn with a FIN, and has not reset it.
// It is false wherever [TellsOfFIN] is.
//
// io.EOF from Read is not the same: a reset also reads as EOF, once a write has taken the
// socket's error. So the kernel is asked for the state, which must be CLOSE_WAIT.
func GotFIN(conn net.Conn) (got bool) {
	socket, ok := conn.(syscall.Conn)
	if !ok {
		return false
	}
	raw, err := socket.SyscallConn()
	if err != nil {
		return false
	}
	_ = raw.Control(func(fd uintptr) { got = inCloseWait(fd) }) // it fails only if this end has closed conn
	return got
}
