package tcpconn

import (
	"cmp"
	"fmt"

	"github.com/vigil-fd/vigil/internal/kernel"
	"github.com/vigil-fd/vigil/internal/problem"
)

const (
	defaultMaxConns = 4096

	// maxHandshakes bounds the accepted connections that have sent no hello. The
	// oldest makes room, so a member gets in unless this many others arrive in a round trip.
	maxHandshakes = 512

	// The service needs descriptors too, so a Transport keeps to half of them: a tenth each for
	// handshakes, and for the main and the silent connections that it dials and that it accepts.
	descriptorsPerConn = 10
)

// limits bounds a Transport's connections.
type limits struct {
	conns       int // main connections, in each direction
	handshakes  int
	descriptors int // of the whole process
}

// limitsFor takes Options.MaxConns as it is, unless it is 0.
func limitsFor(maxConns, descriptors int) limits {
	share := max(descriptors/descriptorsPerConn, 1)
	return limits{
		conns:       cmp.Or(maxConns, min(defaultMaxConns, share)),
		handshakes:  min(maxHandshakes, share),
		descriptors: descriptors,
	}
}

// atLimit raises a problem about a table of connections that is full.
func (t *Transport) atLimit(count int, what string) {
	t.Problems.Raise(problem.TooManyConnections,
		fmt.Sprintf("%d %s, which is the most that are kept; the process may open %d files", count, what, t.limits.descriptors))
}

// checkDescriptors raises a problem if a dial or an accept has failed for lack of a descriptor.
func (t *Transport) checkDescriptors(err error) {
	if kernel.OutOfDescriptors(err) {
		t.Problems.Raise(problem.TooManyConnections, err.Error())
	}
}
