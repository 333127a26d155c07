//go:build !unix

package kernel

import "math"

// MaxDescriptors returns how many files and sockets this process may have open. Windows sets no such limit.
func MaxDescriptors() int { return math.MaxInt32 }

// OutOfDescriptors reports whether err says that the process, or the system, has none left.
func OutOfDescriptors(error) bool { return false }
