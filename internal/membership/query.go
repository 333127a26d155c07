package membership

import (
	"encoding/binary"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/wire"
)

// The first bytes of a Query and of a Standing. Released nodes count both as packets of a later version.
const (
	kindQuery    = 0x20
	kindStanding = 0x21

	standingUnready = 1 // a flag
)

// A Query asks a node what a newcomer with an ID would find, for vigil doctor. It belongs to no
// link, and changes nothing. The answer is never twice as long, so it is no use for amplification.
type Query struct {
	Number uint64 // the answer returns it
	ID     vigil.ID
}

// Append appends the query's body to b.
func (q Query) Append(b []byte) []byte {
	return wire.AppendText(binary.BigEndian.AppendUint64(append(b, kindQuery), q.Number), q.ID)
}

// Standing is a node's answer to a Query.
type Standing struct {
	Number  uint64
	Epoch   uint64 // of the trusted member that has the query's ID, or 0 if there is none
	Unready bool   // the node's extension is not ready: in package cluster, there is no leader
}

func (s Standing) append(b []byte) []byte {
	b = binary.BigEndian.AppendUint64(append(b, kindStanding), s.Number)
	b = binary.BigEndian.AppendUint64(b, s.Epoch)
	if s.Unready {
		return append(b, standingUnready)
	}
	return append(b, 0)
}

// ParseStanding reads a body, and reports whether it is a Standing.
func ParseStanding(body []byte) (Standing, bool) {
	r := wire.NewReader(body)
	kind := r.Byte()
	s := Standing{Number: r.Fixed(8), Epoch: r.Fixed(8), Unready: r.Byte()&standingUnready != 0}
	return s, r.OK() && kind == kindStanding
}

func (m *machine[V]) receiveQuery(from vigil.Addr, r *wire.Reader) {
	q := Query{Number: r.Fixed(8), ID: vigil.ID(r.Text(wire.MaxID))}
	if !r.OK() || m.hasLeft() {
		return
	}
	answer := Standing{Number: q.Number}
	if member := m.port.Member(q.ID); member.Status == vigil.Trusted {
		answer.Epoch = member.Epoch
	}
	if m.extension != nil {
		var stats vigil.Stats
		m.extension.Report(&stats)
		answer.Unready = stats.Unready != ""
	}
	m.port.Send(from, answer.append(nil))
}
