package election

import (
	"encoding/binary"
	"slices"

	"github.com/vigil-fd/vigil/cluster/internal/consensus"
	"github.com/vigil-fd/vigil/cluster/internal/quorum"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/wire"
)

// Peer is the election's state for one session of one link.
type Peer struct {
	// What the neighbour is known to have, because it was sent that or has sent it.
	highest consensus.Term
	groups  map[consensus.GroupID]progress

	// The last lists of voters in each direction. The next are written as changes to them.
	sent, received []quorum.Instance

	healthy bool
	checkAt mono.Time // when the link's trouble calls for a quorum check, or Never
}

// AddPeer starts the state for a new session.
func (e *Election) AddPeer() *Peer {
	p := &Peer{checkAt: mono.Never}
	e.peers = append(e.peers, p)
	return p
}

// RemovePeer ends a session. Whoever the link led to may now be cut off, unless it was healthy:
// then both ends have agreed to drop it, and the tables show at once what that changes.
func (e *Election) RemovePeer(now mono.Time, p *Peer) {
	e.peers = slices.DeleteFunc(e.peers, func(other *Peer) bool { return other == p })
	if p.checkAt != mono.Never {
		e.requestQuorumCheck(now)
	}
}

// SetHealthy says whether a link is up and answering.
func (e *Election) SetHealthy(now mono.Time, p *Peer, healthy bool) {
	if healthy {
		p.checkAt = mono.Never
	} else if p.healthy {
		e.expectHealth(now, p)
	}
	p.healthy = healthy
}

// expectHealth requests a quorum check unless the link is healthy again soon.
func (e *Election) expectHealth(now mono.Time, p *Peer) {
	p.checkAt = min(p.checkAt, now.Add(e.timing.checkAfter))
	e.due = min(e.due, p.checkAt)
}

func (e *Election) checkLinks(now mono.Time) {
	for _, p := range e.peers {
		if e.waitUntil(now, p.checkAt) {
			p.checkAt = mono.Never
			e.requestQuorumCheck(now)
		}
	}
}

func (e *Election) requestQuorumCheck(now mono.Time) {
	for _, g := range e.groups {
		g.RequestQuorumCheck()
		e.changed(now, g)
	}
}

// HasUnsent reports whether this node knows something that the neighbour may not.
func (e *Election) HasUnsent(p *Peer) bool {
	return e.node.Highest().After(p.highest) || slices.ContainsFunc(e.groups, p.lacks)
}

func (p *Peer) lacks(g *group) bool { return p.groups[g.ID()] != g.progress }

func (p *Peer) has(g *group) {
	if p.groups == nil || len(p.groups) > 2*maxGroups {
		p.groups = make(map[consensus.GroupID]progress) // forgetting costs only a repeat
	}
	p.groups[g.ID()] = g.progress
}

// sendAgain is for a group that this node turns to. Neighbours that once had it may have dropped
// it for a better one. They would then wait for a candidate in one group, and this node in another.
func (e *Election) sendAgain(g *group) {
	for _, p := range e.peers {
		delete(p.groups, g.ID())
	}
	e.urgent = true
}

// Append writes the highest term, and the Gossip of each group that the neighbour may lack.
func (e *Election) Append(b []byte, p *Peer) []byte {
	p.highest = e.node.Highest()
	b = appendTerm(b, p.highest)
	unsent := slices.DeleteFunc(slices.Clone(e.groups), func(g *group) bool { return !p.lacks(g) })
	b = binary.AppendUvarint(b, uint64(len(unsent)))
	for _, g := range unsent {
		gossip := g.Gossip()
		b = appendGossip(b, &gossip, p.sent)
		p.sent = g.voters()
		p.has(g)
	}
	return b
}

// Receive reads what Append wrote at a neighbour, and reports whether it is well formed.
func (e *Election) Receive(now mono.Time, p *Peer, message []byte) bool {
	r := wire.NewReader(message)
	highest := readTerm(&r)
	if highest.After(p.highest) {
		p.highest = highest
	}
	if highest.After(e.node.Highest()) {
		e.node.Observe(highest)
		e.dirty = true
	}
	for range r.Uvarint(wire.MaxMembers) {
		gossip := readGossip(&r, p.received)
		if !r.OK() {
			return false
		}
		p.received = gossip.Entry.Config.Voters
		e.merge(now, p, &gossip)
	}
	if !p.healthy {
		// The leader may count acknowledgements that came this way, so it must hear if the link stays bad.
		e.expectHealth(now, p)
	}
	return r.OK()
}

func (e *Election) merge(now mono.Time, p *Peer, theirs *consensus.Gossip) {
	i := slices.IndexFunc(e.groups, func(g *group) bool { return g.ID() == theirs.Group })
	if i < 0 {
		if len(e.groups) > 2*maxGroups {
			return // the next pass keeps only the best few in any case
		}
		i, e.groups = len(e.groups), append(e.groups, &group{Group: consensus.NewGroup(theirs.Group)})
	}
	g := e.groups[i]
	if !e.node.Merge(g.Group, theirs, p.highest) {
		return
	}
	p.received = g.voters() // one copy serves all the neighbours
	e.changed(now, g)
	if progressOf(theirs) == g.progress {
		p.has(g)
	}
}
