package tcpconn

import (
	"syscall"
	"time"
)

// tcpMaxRT is Winsock's TCP_MAXRT, in seconds, which package syscall lacks.
const tcpMaxRT = 5

// writeNow leaves everything to the goroutine, since net's sockets are overlapped here.
func writeNow(_ uintptr, b []byte) (rest []byte, err error) { return b, nil }

func limitUnacked(fd uintptr) {
	_ = syscall.SetsockoptInt(syscall.Handle(fd), syscall.IPPROTO_TCP, tcpMaxRT, int(unackedTimeout/time.Second))
}
