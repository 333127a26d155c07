//go:build !windows

package redial

import "syscall"

// The system's errors for a connection that is refused, and for one that is reset.
const (
	ErrRefused = syscall.ECONNREFUSED
	ErrReset   = syscall.ECONNRESET
)
