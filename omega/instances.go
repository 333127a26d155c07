package omega

import "slices"

const (
	// maxPastInstances keeps the stored record under 6 kB.
	maxPastInstances = 256
	// maxPastInstancesEach keeps a node in a crash loop from crowding out the others.
	maxPastInstancesEach = 16
)

// instance is one run of a process, and the last heartbeat heard from it.
type instance struct {
	hash, epoch, seq uint64
	forgotten        bool // it was dropped for its silence; the Store does not keep this
}

// pastInstances lists, oldest first, the instances that this node no longer tracks, or
// tracked before it restarted. Their delayed or replayed heartbeats revive nobody.
//
// Invariant: no instance is listed twice, and the two bounds above hold.
type pastInstances []instance

// find returns what is known of an instance, or else the zero instance.
func (p pastInstances) find(hash, epoch uint64) instance {
	for _, past := range p {
		if past.hash == hash && past.epoch == epoch {
			return past
		}
	}
	return instance{}
}

// has reports whether any instance of the node with the given hash is listed.
func (p pastInstances) has(hash uint64) bool {
	return slices.ContainsFunc(p, func(past instance) bool { return past.hash == hash })
}

// with returns the list with newest at its end. It may change p.
func (p pastInstances) with(newest instance) pastInstances {
	if newest.epoch == 0 { // a configured member that was never heard
		return p
	}
	p = slices.DeleteFunc(p, func(past instance) bool { return past.hash == newest.hash && past.epoch == newest.epoch })
	oldestOfNode, ofNode := 0, 0
	for i, past := range slices.Backward(p) {
		if past.hash == newest.hash {
			oldestOfNode = i
			ofNode++
		}
	}
	switch {
	case ofNode >= maxPastInstancesEach:
		p = slices.Delete(p, oldestOfNode, oldestOfNode+1)
	case len(p) >= maxPastInstances:
		p = slices.Delete(p, 0, 1)
	}
	return append(p, newest)
}
