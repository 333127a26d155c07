package vigil

import "time"

// Stats is a copy of a detector's counters, which start at zero and only grow,
// and of its gauges. Fields may be added.
type Stats struct {
	ID ID // the node that reports

	PacketsSent     uint64
	BytesSent       uint64 // as handed to the Transport, without its headers
	SendErrors      uint64
	PacketsReceived uint64 // dropped ones included
	BytesReceived   uint64
	Dropped         Drops

	Suspicions   uint64 // times that a member became Suspected
	Mistakes     uint64 // false timeouts: of a peer that then proved to be alive
	DuplicateIDs uint64 // sightings of an ID conflict: two live processes with one ID
	Stalls       uint64 // times that this node found that it had been paused

	// Lag is how late this node has lately been with its own timers or, as far
	// as the detector can tell, with all incoming packets.
	Lag time.Duration

	SaveErrors uint64 // failed writes to stable storage (omega)
	SaveError  string // why the state is not saved now; empty when it is

	Links []LinkStats // in ID order

	// Problems lists what is wrong now, oldest first.
	Problems []Problem

	// Joining is true while a ttl or addpath node has seeds or peers, and has yet
	// to trust any other node. It is false at a node that is among its own seeds
	// or peers, since somebody must be ready first.
	Joining bool

	// Unready says why a service should not rely on this node's verdicts: it is
	// unhealthy, is joining, has no leader, finds too little of the system up, or is
	// closed. It is empty otherwise. The words are for people, and may change.
	Unready string
}

// Drops counts the packets that were thrown away, by reason.
type Drops struct {
	Damaged uint64 // bad checksum or authentication tag, or malformed
	Foreign uint64 // of another cluster, or another kind of detector
	Version uint64 // of an unknown format version
	Key     uint64 // encrypted with a key that this node lacks, or not encrypted when it must be
	Stale   uint64 // duplicate, replayed, overtaken, or meant for an earlier instance of this node
	Refused uint64 // from or about a node that is not a member, or past a limit
}

// LinkStats describes one node that this one watches directly.
type LinkStats struct {
	Peer
	Up      bool
	RTT     time.Duration // smoothed round trip; 0 where it cannot be measured
	Loss    float64       // recent share of expected packets that were lost or late
	Timeout time.Duration // the silence that now leads to a verdict
}

// Problem is something that is wrong now, and that an operator can mend: a seed
// that does not answer, for example, or packets under another key. A node logs
// it as a warning, and lists it in [Stats] until it is resolved.
// docs/troubleshooting.md describes each kind.
type Problem struct {
	Kind    string    // a name such as "wrong_key" that never changes; kinds may be added
	Subject string    // the address, name or ID that it is about; empty for this node
	Message string    // what is wrong
	Detail  string    // what is particular to this case, such as an error; may be empty
	Remedy  string    // what to do about it
	Since   time.Time // when it arose, on this node's Clock
}

// String returns the problem and its remedy as one line, for people to read.
func (p Problem) String() string {
	line := p.Message
	switch {
	case p.Subject != "" && p.Detail != "":
		line += " (" + p.Subject + ": " + p.Detail + ")"
	case p.Subject != "" || p.Detail != "":
		line += " (" + p.Subject + p.Detail + ")"
	}
	if p.Remedy != "" {
		line += ": " + p.Remedy
	}
	return line
}
