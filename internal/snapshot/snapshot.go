// Package snapshot is the inside of vigil.View: an immutable map whose versions
// share most of their memory, so that one change does not copy a whole cluster.
package snapshot

import (
	"cmp"
	"hash/maphash"
	"iter"
	"math"
	"slices"
	"sync"
)

// A look-up scans one page. A change copies that page, its shelf and the list of shelves.
const (
	pageLoad  = 8  // the mean page length at which the pages double
	shelfSize = 32 // in pages: one for each bit of a word of Draft.owned
)

// Map is one immutable version. The zero Map is empty.
type Map[K ~string, V any] struct{ root *root[K, V] }

type root[K ~string, V any] struct {
	seed    maphash.Seed
	shelves [][]page[K, V]
	pages   int // a power of two
	size    int

	sortOnce sync.Once // most versions are never listed, so order is made on demand
	sorted   []*item[K, V]
}

type page[K ~string, V any] []slot[K, V]

type slot[K ~string, V any] struct {
	hash uint64
	item *item[K, V]
}

type item[K ~string, V any] struct {
	key   K
	value V
}

// locate returns the shelf where a hash belongs, and the page on it.
func (r *root[K, V]) locate(hash uint64) (shelf, page uint64) {
	number := hash & uint64(r.pages-1)
	return number / shelfSize, number % shelfSize
}

// index returns the place of key, or -1.
func (p page[K, V]) index(hash uint64, key K) int {
	for i, s := range p {
		if s.hash == hash && s.item.key == key {
			return i
		}
	}
	return -1
}

func (r *root[K, V]) all(yield func(slot[K, V]) bool) {
	for _, shelf := range r.shelves {
		for _, page := range shelf {
			for _, s := range page {
				if !yield(s) {
					return
				}
			}
		}
	}
}

// Get returns key's value, which must not be changed, or nil.
func (m Map[K, V]) Get(key K) *V {
	if m.root == nil {
		return nil
	}
	hash := maphash.String(m.root.seed, string(key))
	shelf, number := m.root.locate(hash)
	for _, s := range m.root.shelves[shelf][number] { // going through index makes Status a third slower
		if s.hash == hash && s.item.key == key {
			return &s.item.value
		}
	}
	return nil
}

// Sorted yields the values in the order of their keys.
func (m Map[K, V]) Sorted() iter.Seq[V] {
	return func(yield func(V) bool) {
		if m.root == nil {
			return
		}
		m.root.sortOnce.Do(m.root.sort)
		for _, it := range m.root.sorted {
			if !yield(it.value) {
				return
			}
		}
	}
}

func (r *root[K, V]) sort() {
	r.sorted = make([]*item[K, V], 0, r.size)
	for s := range r.all {
		r.sorted = append(r.sorted, s.item)
	}
	slices.SortFunc(r.sorted, func(a, b *item[K, V]) int { return cmp.Compare(a.key, b.key) })
}

// Draft makes one version after another. The zero Draft is empty and ready.
type Draft[K ~string, V any] struct {
	root  *root[K, V]
	owned []uint32 // by shelf, a bit for each page that no committed version shares; empty after Commit
}

// Get is like [Map.Get], and sees changes that are not yet committed.
func (d *Draft[K, V]) Get(key K) *V { return Map[K, V]{d.root}.Get(key) }

// Changed reports whether there is anything to commit.
func (d *Draft[K, V]) Changed() bool { return len(d.owned) > 0 }

// Commit returns the present version.
func (d *Draft[K, V]) Commit() Map[K, V] {
	d.owned = d.owned[:0]
	return Map[K, V]{d.root}
}

// Set adds or replaces key's value.
func (d *Draft[K, V]) Set(key K, value V) {
	hash, p := d.open(key)
	s := slot[K, V]{hash, &item[K, V]{key, value}}
	if at := p.index(hash, key); at >= 0 {
		(*p)[at] = s
		return
	}
	*p = append(*p, s)
	if d.root.size++; d.root.size > pageLoad*d.root.pages {
		d.resize(2 * d.root.pages)
	}
}

// Delete removes key, if it is there.
func (d *Draft[K, V]) Delete(key K) {
	hash, p := d.open(key)
	at := p.index(hash, key)
	if at < 0 {
		return
	}
	*p = slices.Delete(*p, at, at+1)
	if d.root.size--; d.root.size < d.root.pages/2 {
		d.resize(d.root.pages / 2)
	}
}

// open returns the page where key belongs, made safe to write.
func (d *Draft[K, V]) open(key K) (hash uint64, _ *page[K, V]) {
	if d.root == nil {
		d.root = &root[K, V]{seed: maphash.MakeSeed()}
		d.resize(1)
	}
	if was := d.root; !d.Changed() {
		d.root = &root[K, V]{seed: was.seed, shelves: slices.Clone(was.shelves), pages: was.pages, size: was.size}
		d.owned = append(d.owned, make([]uint32, len(was.shelves))...)
	}
	hash = maphash.String(d.root.seed, string(key))
	shelf, number := d.root.locate(hash)
	if d.owned[shelf] == 0 {
		d.root.shelves[shelf] = slices.Clone(d.root.shelves[shelf])
	}
	p := &d.root.shelves[shelf][number]
	if d.owned[shelf]>>number&1 == 0 {
		*p = slices.Clone(*p)
		d.owned[shelf] |= 1 << number
	}
	return hash, p
}

func (d *Draft[K, V]) resize(pages int) {
	r := &root[K, V]{seed: d.root.seed, pages: pages, size: d.root.size}
	for left := pages; left > 0; left -= shelfSize {
		r.shelves = append(r.shelves, make([]page[K, V], min(left, shelfSize)))
	}
	for s := range d.root.all {
		shelf, number := r.locate(s.hash)
		r.shelves[shelf][number] = append(r.shelves[shelf][number], s)
	}
	d.root, d.owned = r, slices.Repeat([]uint32{math.MaxUint32}, len(r.shelves))
}
