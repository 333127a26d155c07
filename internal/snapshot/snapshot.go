// Package snapshot is the inside of vigil.View: an immutable map whose versions
// share most of their memory, so that one change does not copy a whole cluster.
package snapshot

import (
	"cmp"
	"hash/maphash"
	"iter"
	"slices"
	"sync"
)

// pageLoad is the mean page length at which the pages double. A look-up scans
// one page; a change copies one page and the list of pages.
const pageLoad = 8

// Map is one immutable version. The zero Map is empty.
type Map[K ~string, V any] struct{ root *root[K, V] }

type root[K ~string, V any] struct {
	seed  maphash.Seed
	pages [][]slot[K, V] // a power of two of them
	size  int

	sortOnce sync.Once // most versions are never listed, so order is made on demand
	sorted   []*item[K, V]
}

type slot[K ~string, V any] struct {
	hash uint64
	item *item[K, V]
}

type item[K ~string, V any] struct {
	key   K
	value V
}

// find returns the page where key belongs, and its place there or -1.
func (r *root[K, V]) find(key K) (hash uint64, page, at int) {
	hash = maphash.String(r.seed, string(key))
	page = int(hash & uint64(len(r.pages)-1))
	for i, s := range r.pages[page] {
		if s.hash == hash && s.item.key == key {
			return hash, page, i
		}
	}
	return hash, page, -1
}

// Get returns key's value, which must not be changed, or nil.
func (m Map[K, V]) Get(key K) *V {
	if m.root == nil {
		return nil
	}
	if _, page, at := m.root.find(key); at >= 0 {
		return &m.root.pages[page][at].item.value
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
	for _, page := range r.pages {
		for _, s := range page {
			r.sorted = append(r.sorted, s.item)
		}
	}
	slices.SortFunc(r.sorted, func(a, b *item[K, V]) int { return cmp.Compare(a.key, b.key) })
}

// Draft makes one version after another. The zero Draft is empty and ready.
type Draft[K ~string, V any] struct {
	root  *root[K, V]
	owned []bool // pages that no committed version shares; empty after Commit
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
	hash, page, at := d.open(key)
	s := slot[K, V]{hash, &item[K, V]{key, value}}
	if at >= 0 {
		d.root.pages[page][at] = s
		return
	}
	d.root.pages[page] = append(d.root.pages[page], s)
	if d.root.size++; d.root.size > pageLoad*len(d.root.pages) {
		d.resize(2 * len(d.root.pages))
	}
}

// Delete removes key, if it is there.
func (d *Draft[K, V]) Delete(key K) {
	_, page, at := d.open(key)
	if at < 0 {
		return
	}
	d.root.pages[page] = slices.Delete(d.root.pages[page], at, at+1)
	if d.root.size--; d.root.size < len(d.root.pages)/2 {
		d.resize(len(d.root.pages) / 2)
	}
}

// open finds key, and makes its page safe to write.
func (d *Draft[K, V]) open(key K) (hash uint64, page, at int) {
	if d.root == nil {
		d.root = &root[K, V]{seed: maphash.MakeSeed(), pages: make([][]slot[K, V], 1)}
	}
	if !d.Changed() {
		d.root = &root[K, V]{seed: d.root.seed, pages: slices.Clone(d.root.pages), size: d.root.size}
		d.owned = append(d.owned, make([]bool, len(d.root.pages))...)
	}
	hash, page, at = d.root.find(key)
	if !d.owned[page] {
		d.root.pages[page] = slices.Clone(d.root.pages[page])
		d.owned[page] = true
	}
	return hash, page, at
}

func (d *Draft[K, V]) resize(n int) {
	pages := make([][]slot[K, V], n)
	for _, page := range d.root.pages {
		for _, s := range page {
			to := s.hash & uint64(n-1)
			pages[to] = append(pages[to], s)
		}
	}
	d.root.pages, d.owned = pages, slices.Repeat([]bool{true}, n)
}
