//go:build unix && !linux && !darwin

package tcpconn

// limitUnacked leaves the system's own limit in force.
func limitUnacked(uintptr) {}
