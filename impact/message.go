package impact

import (
	"encoding/binary"
	"math"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/problem"
	"github.com/vigil-fd/vigil/internal/wire"
)

// The default Timeout leaves a fifth of each Interval over which to spread the queries.
var protocol = engine.Protocol{Name: "impact", Interval: time.Second, Timeout: 800 * time.Millisecond}

type kind byte

const (
	query  kind = iota + 1 // from a monitor: are you up?
	answer                 // to one query
	leave                  // from a responder that closes, to each monitor that it remembers

	// These two go only to a monitor whose queries say that it reads them. A flag in an
	// answer would need another byte, and then an answer would be larger than its query.
	unhealthyAnswer // an answer from a node whose service is not working
	fellUnhealthy   // from a responder that has just become so, to each monitor that it remembers
)

func (k kind) known() bool { return k >= query && k <= fellUnhealthy }

// A message is its kind and four fields. The size is the same for every kind, so that
// nobody can make a responder send more bytes to a forged address than it was sent.
const (
	fieldSize   = 8
	messageSize = 1 + 4*fieldSize
)

// The bits of a query's last field. The others are 0, and are ignored.
const (
	unheardFlag = 1 << iota
	readsHealthFlag
)

// message is the body of a packet, as docs/formats.md lays it out. Later releases
// may add bytes at its end.
type message struct {
	kind kind

	// An answer echoes these two fields of its query. A message that is sent unasked echoes those
	// of the last query that its sender received. In the first release's leave, the timestamp is 0.
	tag       uint64    // a nonce for one target of one instance of the monitor
	timestamp mono.Time // when the query left, on the monitor's clock

	// In a query, lag is the round trip to this responder if that is above Timeout, and
	// otherwise 0. It lets a slow responder learn that it is slow.
	lag time.Duration
	// In a query, unheard says that none of this responder's answers has counted for some
	// seconds. It lets a responder learn that it hears the monitor, and is not heard.
	unheard bool
	// In a query, readsHealth says that the monitor knows the kinds that tell of health.
	readsHealth bool

	// In every other kind, these name the responder.
	idHash uint64
	epoch  uint64 // never 0
}

func (m message) append(dst []byte) []byte {
	third, fourth := m.idHash, m.epoch
	if m.kind == query {
		third, fourth = uint64(m.lag), 0
		if m.unheard {
			fourth |= unheardFlag
		}
		if m.readsHealth {
			fourth |= readsHealthFlag
		}
	}
	dst = append(dst, byte(m.kind))
	for _, field := range [...]uint64{m.tag, uint64(m.timestamp), third, fourth} {
		dst = binary.BigEndian.AppendUint64(dst, field)
	}
	return dst
}

// parseMessage reports false for a malformed body. It reads no further than a kind that it does not know.
func parseMessage(body []byte) (m message, ok bool) {
	r := wire.NewReader(body)
	m.kind = kind(r.Byte())
	if !m.kind.known() {
		return m, r.OK()
	}
	m.tag = r.Uint64()
	m.timestamp = mono.Start.Add(readDuration(&r))
	if m.kind == query {
		m.lag = readDuration(&r)
		flags := r.Uint64()
		m.unheard, m.readsHealth = flags&unheardFlag != 0, flags&readsHealthFlag != 0
		return m, r.OK()
	}
	m.idHash = r.Uint64()
	m.epoch = r.Uint64()
	return m, r.OK() && m.epoch != 0
}

func readDuration(r *wire.Reader) time.Duration {
	nanoseconds := r.Uint64()
	if nanoseconds > math.MaxInt64 {
		r.Fail()
		return 0
	}
	return time.Duration(nanoseconds)
}

// parseOrDrop parses a body. If it reports false, it has counted the packet as dropped.
func parseOrDrop(port *engine.Port, from vigil.Addr, body []byte) (message, bool) {
	m, ok := parseMessage(body)
	if !ok {
		port.Damaged(from)
		return m, false
	}
	if !m.kind.known() {
		port.Stats.Dropped.Version++
		port.Raise(problem.UnknownVersion, string(from), "")
		return m, false
	}
	return m, true
}

// send encodes m in the caller's scratch space, so that it allocates nothing.
func send(port *engine.Port, to vigil.Addr, m message, scratch *[messageSize]byte) {
	port.Send(to, m.append(scratch[:0]))
}
