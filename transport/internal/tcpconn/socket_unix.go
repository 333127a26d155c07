//go:build unix

package tcpconn

import (
	"errors"
	"syscall"
)

// writeNow returns the part of b for which the kernel had no room. net's sockets are non-blocking here.
func writeNow(fd uintptr, b []byte) (rest []byte, err error) {
	n, err := syscall.Write(int(fd), b)
	switch {
	case err == nil:
		return b[n:], nil
	case errors.Is(err, syscall.EAGAIN), errors.Is(err, syscall.EINTR), errors.Is(err, syscall.ENOBUFS):
		return b, nil
	}
	return b, err
}
