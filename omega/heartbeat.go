package omega

import (
	"cmp"
	"encoding/binary"
	"math"
	"slices"
	"time"

	"github.com/vigil-fd/vigil/internal/wire"
)

const (
	kindHeartbeat = 1
	hopsAt        = 1 // the one byte that a relay changes

	maxSeq      = 1<<49 - 1
	maxInterval = 24 * time.Hour
)

// heartbeat is the paper's ALIVE message, and the only kind that omega sends.
// Readers ignore unknown flags and trailing bytes, and relays pass them on.
type heartbeat struct {
	hops        uint8 // relays so far
	flags       flags
	origin      []byte
	epoch, seq  uint64
	incarnation uint32
	interval    time.Duration // the origin's
	rank        rank          // the origin's
	leader      uint64        // hash of the origin's leader, or 0
	leaderRank  rank
	opinions    opinions
}

type flags uint8

const (
	flagStands  flags = 1 << iota // the origin may be elected
	flagSettled                   // it has listened for long enough to say whom it does not know
	flagGoodbye
)

func (f flags) has(flag flags) bool { return f&flag != 0 }

// opinion is what a heartbeat's origin holds of one member.
type opinion struct {
	hash    uint64
	hearing hearing
	counter rank
	echo    uint8 // the low bits of the last sequence number that it heard
}

type hearing uint8

const (
	unheard   hearing = iota
	heard             // by any route
	heardWell         // directly, and with no recent loss
	accused
)

const counterBits = 30

// opinions are in the order of their hashes.
type opinions []opinion

func (o opinions) of(hash uint64) (opinion, bool) {
	i, ok := slices.BinarySearchFunc(o, hash, func(o opinion, hash uint64) int { return cmp.Compare(o.hash, hash) })
	if !ok {
		return opinion{}, false
	}
	return o[i], true
}

func (b *heartbeat) append(dst []byte) []byte {
	dst = append(dst, kindHeartbeat, b.hops, byte(b.flags))
	dst = append(binary.AppendUvarint(dst, uint64(len(b.origin))), b.origin...)
	dst = binary.BigEndian.AppendUint64(dst, b.epoch)
	dst = binary.AppendUvarint(dst, b.seq)
	dst = binary.AppendUvarint(dst, uint64(b.incarnation))
	dst = binary.AppendUvarint(dst, uint64(b.interval/time.Microsecond))
	dst = binary.AppendUvarint(dst, uint64(b.rank))
	dst = binary.BigEndian.AppendUint64(dst, b.leader)
	dst = binary.AppendUvarint(dst, uint64(b.leaderRank))
	dst = binary.AppendUvarint(dst, uint64(len(b.opinions)))
	for _, o := range b.opinions {
		dst = binary.BigEndian.AppendUint64(dst, o.hash)
		dst = binary.BigEndian.AppendUint32(dst, uint32(o.hearing)<<counterBits|uint32(o.counter))
		dst = append(dst, o.echo)
	}
	return dst
}

// parse fills b from body, to which b.origin then refers. It reuses b.opinions.
func (b *heartbeat) parse(body []byte) bool {
	r := wire.NewReader(body)
	kind := r.Byte()
	b.hops, b.flags = r.Byte(), flags(r.Byte())
	b.origin = r.Text(wire.MaxID)
	b.epoch, b.seq = r.Fixed(8), r.Uvarint(maxSeq)
	b.incarnation = uint32(r.Uvarint(math.MaxUint32))
	b.interval = time.Duration(r.Uvarint(uint64(maxInterval/time.Microsecond))) * time.Microsecond
	b.rank = rank(r.Uvarint(uint64(maxRank)))
	b.leader, b.leaderRank = r.Fixed(8), rank(r.Uvarint(uint64(maxRank)))
	b.opinions = b.opinions[:0]
	for i := range r.Uvarint(maxMembers - 1) {
		hash, packed, echo := r.Fixed(8), r.Fixed(4), r.Byte()
		if !r.OK() || i > 0 && hash <= b.opinions[i-1].hash {
			return false
		}
		b.opinions = append(b.opinions, opinion{hash, hearing(packed >> counterBits), rank(packed) & maxRank, echo})
	}
	return r.OK() && kind == kindHeartbeat && len(b.origin) > 0 && b.epoch != 0 && b.seq != 0
}
