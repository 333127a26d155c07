package membership

import (
	"fmt"
	"slices"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/membership/link"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/problem"
	"github.com/vigil-fd/vigil/internal/wire"
)

var errTooManyMembers = fmt.Errorf("a node knows at most %d members", wire.MaxMembers)

// addPeer starts dialling a configured neighbour. One that has an ID is in the View from now on.
func (m *machine[V]) addPeer(now mono.Time, peer vigil.Peer) error {
	if peer.ID != "" && !m.tables.Admits(peer.ID) {
		return fmt.Errorf("%q is not in Options.Members", peer.ID)
	}
	if len(m.peers) == wire.MaxMembers {
		return errTooManyMembers
	}
	if peer.ID != "" {
		pinned := m.verdicts.pin(now, peer)
		if !pinned {
			return errTooManyMembers
		}
	}
	m.peers = append(m.peers, m.links.Dial(now, peer, m.port.Interval))
	return nil
}

// replacePeer adds a configured neighbour in place of any others with its ID.
func (m *machine[V]) replacePeer(now mono.Time, peer vigil.Peer) error {
	if slices.ContainsFunc(m.peers, func(t *link.Target) bool { return t.Peer == peer }) {
		return nil
	}
	if peer.ID != "" {
		m.cancelPeers(now, func(t *link.Target) bool { return t.ID == peer.ID })
	}
	return m.addPeer(now, peer)
}

func (m *machine[V]) removePeer(now mono.Time, peer vigil.Peer) error {
	removed := m.cancelPeers(now, func(t *link.Target) bool {
		switch {
		case peer.ID == "":
			return t.Addr == peer.Addr
		case t.ID == "": // it was configured by address, and peer may be who answered there
			return t.Addr == peer.Addr || t.Reaches(peer.ID)
		}
		return t.ID == peer.ID
	})
	if removed == 0 && peer.ID != m.port.ID {
		return fmt.Errorf("%+v is not a configured peer", peer)
	}
	return nil
}

// cancelPeers stops dialling the configured neighbours that match, and returns how many did.
func (m *machine[V]) cancelPeers(now mono.Time, match func(*link.Target) bool) int {
	before := len(m.peers)
	m.peers = slices.DeleteFunc(m.peers, func(t *link.Target) bool {
		if !match(t) {
			return false
		}
		m.links.Cancel(t)
		if t.ID != "" {
			m.verdicts.unpin(now, t.ID)
		}
		return true
	})
	return before - len(m.peers)
}

// hasNobodyToJoin reports whether this node's seeds and peers have all turned out to be itself.
func (m *machine[V]) hasNobodyToJoin() bool {
	hasOtherPeer := slices.ContainsFunc(m.peers, func(t *link.Target) bool { return !m.links.IsSelf(t) })
	hasOtherSeed := m.overlay != nil && !m.overlay.IsSoleSeed()
	return !hasOtherPeer && !hasOtherSeed
}

// describeSilence names whom a node that has not joined is waiting for, before that has become a problem.
func (m *machine[V]) describeSilence() string {
	const shown = 5
	addrs := slices.Clone(m.seeds)
	for _, peer := range m.peers {
		addrs = append(addrs, peer.Addr)
	}
	text := fmt.Sprintf("tried %q", addrs[:min(len(addrs), shown)])
	if len(addrs) > shown {
		text += fmt.Sprintf(" and %d more", len(addrs)-shown)
	}
	return text + ": " + problem.SeedSilent.Remedy
}

// isJoining reports whether this node still waits for the cluster. One that is among its own
// seeds or peers does not, since somebody has to be ready first.
func (m *machine[V]) isJoining() bool {
	listsSelf := m.port.ListsSelf || slices.ContainsFunc(m.peers, m.links.IsSelf)
	amongSeeds := m.overlay != nil && m.overlay.IsAmongSeeds()
	return !m.join.inTouch && !listsSelf && !amongSeeds
}
