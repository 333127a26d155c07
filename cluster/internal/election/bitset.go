package election

import (
	"encoding/binary"
	"math/bits"

	"github.com/vigil-fd/vigil/internal/wire"
)

// bitset is a set of positions in a list of voters. The zero bitset is empty.
type bitset []byte

func (s bitset) has(i int) bool { return i/8 < len(s) && s[i/8]>>(i%8)&1 != 0 }

// add reports whether i was missing.
func (s *bitset) add(i int) bool {
	if s.has(i) {
		return false
	}
	s.grow(i/8 + 1)
	(*s)[i/8] |= 1 << (i % 8)
	return true
}

func (s *bitset) merge(other bitset) {
	s.grow(len(other))
	for i, b := range other {
		(*s)[i] |= b
	}
}

func (s *bitset) grow(size int) {
	if size > len(*s) {
		*s = append(*s, make([]byte, size-len(*s))...)
	}
}

func (s bitset) count() (n int) {
	for _, b := range s {
		n += bits.OnesCount8(b)
	}
	return n
}

func (s bitset) append(b []byte) []byte {
	return append(binary.AppendUvarint(b, uint64(len(s))), s...)
}

// readBitset reads a set of positions below size. The result points into the reader's bytes.
func readBitset(r *wire.Reader, size int) bitset {
	s := bitset(r.Text((size + 7) / 8))
	if len(s) > size/8 && s[size/8]>>(size%8) != 0 {
		r.Fail()
	}
	return s
}
