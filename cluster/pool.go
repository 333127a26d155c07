package cluster

import (
	"cmp"
	"hash/fnv"
	"maps"
	"slices"
	"sync/atomic"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/wire"
)

// Pool is the members to which requests may be sent. It follows the node's View, and its methods
// are safe for concurrent use and take no lock.
//
// It is for routing, and is not ownership: while their Views differ, two nodes may each take a
// key for their own. Where only one process may work on a key, use Share in package lease.
type Pool struct {
	node       *Node
	tags       map[string]string
	keepPaused bool
	cache      atomic.Pointer[selection]
}

// selection is the members of a Pool in one View. It is never modified.
type selection struct {
	view        vigil.View
	roleChanges uint64
	members     []vigil.Member
	owners      []owner // a copy, which an application that sorts members cannot disturb
}

type owner struct {
	id   vigil.ID
	hash uint64
}

// Select returns the members that have all of these tags and can serve now. It passes over
// witnesses, observers, paused members and unhealthy ones. If more than half of those that remain
// are unhealthy, the fault is probably one that they share, and health is ignored.
//
// A Pool needs no closing. Keep it, and do not call Select for each request.
func (n *Node) Select(tags map[string]string) *Pool { return &Pool{node: n, tags: maps.Clone(tags)} }

// Owner returns the member to which to send a key, by rendezvous hashing, or "" if there is none.
// Nodes with the same View agree. When a member goes, only its keys move, and when one comes, only
// the keys that it takes. It chooses as a [Pool] of all members does, except that a paused member
// keeps its keys. Like a Pool it is for routing, and is not ownership: for that, use Share in package lease.
func (n *Node) Owner(key string) vigil.ID {
	keyHash := hashKey(key)
	var best vigil.ID
	var bestScore uint64
	for _, o := range n.owners.selection().owners {
		if score := o.score(keyHash); best == "" || score > bestScore {
			best, bestScore = o.id, score
		}
	}
	return best
}

// Members returns the members in order of ID. The slice is shared, so do not modify it.
// While the View is unchanged, this allocates nothing.
func (p *Pool) Members() []vigil.Member { return p.selection().members }

// Owners returns up to n members for a key, by rendezvous hashing, best first: the owner, and then its replicas.
func (p *Pool) Owners(key string, n int) []vigil.ID {
	owners := p.selection().owners
	n = min(n, len(owners))
	if n <= 0 {
		return nil
	}
	keyHash := hashKey(key)
	higherFirst := func(a, b owner) int { return cmp.Compare(b.score(keyHash), a.score(keyHash)) }
	best := make([]owner, 0, n+1)
	for _, o := range owners {
		if at, _ := slices.BinarySearchFunc(best, o, higherFirst); at < n {
			best = slices.Insert(best, at, o)
			best = best[:min(len(best), n)]
		}
	}
	ids := make([]vigil.ID, n)
	for i, o := range best {
		ids[i] = o.id
	}
	return ids
}

func hashKey(key string) uint64 {
	h := fnv.New64a()
	_, _ = h.Write([]byte(key)) // documented never to fail
	return h.Sum64()
}

func (o owner) score(keyHash uint64) uint64 { return wire.Mix(o.hash ^ keyHash) }

func (p *Pool) selection() *selection {
	view, roleChanges := p.node.View(), p.node.machine.traits.roleChanges.Load()
	s := p.cache.Load()
	if s == nil || s.view != view || s.roleChanges != roleChanges {
		s = &selection{view: view, roleChanges: roleChanges, members: p.choose(view)}
		for _, m := range s.members {
			s.owners = append(s.owners, owner{m.ID, wire.Hash(m.ID)})
		}
		p.cache.Store(s)
	}
	return s
}

func (p *Pool) choose(view vigil.View) []vigil.Member {
	var able, healthy []vigil.Member
	for m := range view.All() {
		responds := m.Status == vigil.Trusted && (m.Reason != vigil.ReasonPaused || p.keepPaused)
		if !responds || !p.node.Role(m.ID).ownsKeys() || !hasTags(m, p.tags) {
			continue
		}
		able = append(able, m)
		if m.Reason != vigil.ReasonUnhealthy {
			healthy = append(healthy, m)
		}
	}
	if 2*len(healthy) < len(able) {
		return slices.Clip(able)
	}
	return slices.Clip(healthy)
}

func hasTags(m vigil.Member, wanted map[string]string) bool {
	if len(wanted) == 0 {
		return true
	}
	tags := TagsOf(m)
	for key, want := range wanted {
		if value, has := tags[key]; !has || value != want {
			return false
		}
	}
	return true
}
