package tcpconn

import (
	"syscall"
	"time"
)

// limitUnacked ignores a failure, after which the system's own, longer limit applies.
func limitUnacked(fd uintptr) {
	_ = syscall.SetsockoptInt(int(fd), syscall.IPPROTO_TCP, syscall.TCP_RXT_CONNDROPTIME, int(unackedTimeout/time.Second))
}
