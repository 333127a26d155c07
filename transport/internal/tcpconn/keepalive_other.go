//go:build !linux

package tcpconn

// keepAliveFailed is always false here, because vigil reads the count of unanswered keep-alives only on Linux.
func (*socket) keepAliveFailed() bool { return false }
