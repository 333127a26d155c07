package redial

import "syscall"

// wsaeconnrefused is Winsock's name, which package syscall lacks.
const wsaeconnrefused = syscall.Errno(10061)

// The system's errors for a connection that is refused, and for one that is reset.
const (
	ErrRefused = wsaeconnrefused
	ErrReset   = syscall.WSAECONNRESET
)
