package quorum

import "math/bits"

// Set is a set of positions in a list of voters: bit i%8 of byte i/8 stands for voter i.
// The zero Set is empty.
type Set []byte

// Has reports whether i is in the set.
func (s Set) Has(i int) bool { return i/8 < len(s) && s[i/8]>>(i%8)&1 != 0 }

// Contains reports whether s has all that other has.
func (s Set) Contains(other Set) bool {
	for i, b := range other {
		if b != 0 && (i >= len(s) || b&^s[i] != 0) {
			return false
		}
	}
	return true
}

// Add puts i into the set.
func (s *Set) Add(i int) {
	s.grow(i/8 + 1)
	(*s)[i/8] |= 1 << (i % 8)
}

// Merge adds all that other has.
func (s *Set) Merge(other Set) {
	s.grow(len(other))
	for i, b := range other {
		(*s)[i] |= b
	}
}

func (s *Set) grow(size int) {
	if size > len(*s) {
		*s = append(*s, make([]byte, size-len(*s))...)
	}
}

// Count returns the number of positions in the set.
func (s Set) Count() (n int) {
	for _, b := range s {
		n += bits.OnesCount8(b)
	}
	return n
}
