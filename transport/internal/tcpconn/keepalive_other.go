//go:build !linux

package tcpconn

// keepAliveFailed is always false here, because vigil reads the count of unanswered keep-alives only on Linux.
func (*socket) keepAliveFailed() bool { return false }

// unlimitUnacked does nothing here, because only on Linux does that limit bear on keep-alives.
func unlimitUnacked(uintptr) {}
