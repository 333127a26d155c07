//go:build unix

package kernel

import (
	"errors"
	"math"
	"syscall"
)

// MaxDescriptors returns how many files and sockets this process may have open.
func MaxDescriptors() int {
	var limit syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit); err != nil {
		return math.MaxInt32
	}
	return int(min(limit.Cur, math.MaxInt32))
}

// OutOfDescriptors reports whether err says that the process, or the system, has none left.
func OutOfDescriptors(err error) bool {
	return errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE)
}
