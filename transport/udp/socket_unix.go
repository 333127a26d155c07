//go:build unix

package udp

import (
	"errors"
	"syscall"
)

// neverBlock has nothing to do: net's sockets are non-blocking here.
func neverBlock(uintptr) error { return nil }

func sendTo(fd uintptr, packet []byte, to syscall.Sockaddr) error {
	for {
		switch err := syscall.Sendto(int(fd), packet, 0, to); {
		case errors.Is(err, syscall.EINTR):
		case errors.Is(err, syscall.EAGAIN), errors.Is(err, syscall.ENOBUFS): // the BSDs' word for it
			return errFull
		default:
			return err
		}
	}
}

// isOverlong is never true: these systems cut a datagram to fit, and report nothing.
func isOverlong(error) bool { return false }
