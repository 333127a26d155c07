package election

import (
	"encoding/binary"
	"slices"

	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/wire"
)

// Peer is the election's state for one session of one link.
type Peer struct {
	// What the neighbour is known to have, because it was sent that or has sent it.
	highest  term
	lineages map[lineageID]progress

	// The last lists of voters in each direction. The next are written as changes to them.
	sent, received []instance

	healthy bool
	doubtAt mono.Time // when the link's trouble raises a doubt, or Never
}

// AddPeer starts the state for a new session.
func (e *Election) AddPeer() *Peer {
	p := &Peer{doubtAt: mono.Never}
	e.peers = append(e.peers, p)
	return p
}

// RemovePeer ends a session. Whoever the link led to may now be cut off, unless it was healthy:
// then both ends have agreed to drop it, and the tables show at once what that changes.
func (e *Election) RemovePeer(p *Peer) {
	e.peers = slices.DeleteFunc(e.peers, func(other *Peer) bool { return other == p })
	if p.doubtAt != mono.Never {
		e.doubt()
	}
}

// SetHealthy says whether a link is up and answering.
func (e *Election) SetHealthy(now mono.Time, p *Peer, healthy bool) {
	if healthy {
		p.doubtAt = mono.Never
	} else if p.healthy {
		e.expectHealth(now, p)
	}
	p.healthy = healthy
}

// expectHealth raises a doubt unless the link is healthy again soon.
func (e *Election) expectHealth(now mono.Time, p *Peer) {
	p.doubtAt = min(p.doubtAt, now.Add(e.timing.doubtAfter))
	e.due = min(e.due, p.doubtAt)
}

func (e *Election) raiseDoubts(now mono.Time) {
	for _, p := range e.peers {
		if e.reached(now, p.doubtAt) {
			p.doubtAt = mono.Never
			e.doubt()
		}
	}
}

func (e *Election) doubt() {
	for _, l := range e.lineages {
		l.doubted = true
		e.changed(l)
	}
}

// HasUnsent reports whether this node knows something that the neighbour may not.
func (e *Election) HasUnsent(p *Peer) bool {
	return e.highest.after(p.highest) || slices.ContainsFunc(e.lineages, p.lacks)
}

func (p *Peer) lacks(l *lineage) bool { return p.lineages[l.id] != l.summary }

func (p *Peer) has(l *lineage) {
	if p.lineages == nil || len(p.lineages) > 2*maxLineages {
		p.lineages = make(map[lineageID]progress) // forgetting costs only a repeat
	}
	p.lineages[l.id] = l.summary
}

// sendAgain is for a lineage that this node turns to. Neighbours that once had it may have dropped
// it as outvoted. They would then wait for a candidate in one lineage, and this node in another.
func (e *Election) sendAgain(l *lineage) {
	for _, p := range e.peers {
		delete(p.lineages, l.id)
	}
	e.urgent = true
}

// Append writes the highest term, and the gossip of each lineage that the neighbour may lack.
func (e *Election) Append(b []byte, p *Peer) []byte {
	p.highest = e.highest
	b = e.highest.append(b)
	unsent := slices.DeleteFunc(slices.Clone(e.lineages), func(l *lineage) bool { return !p.lacks(l) })
	b = binary.AppendUvarint(b, uint64(len(unsent)))
	for _, l := range unsent {
		b = l.append(b, p.sent)
		p.sent = l.decree.voters.list
		p.has(l)
	}
	return b
}

// Receive reads what Append wrote at a neighbour, and reports whether it is well formed.
func (e *Election) Receive(now mono.Time, p *Peer, message []byte) bool {
	r := wire.NewReader(message)
	highest := readTerm(&r)
	if highest.after(p.highest) {
		p.highest = highest
	}
	e.hearOf(highest)
	for range r.Uvarint(wire.MaxMembers) {
		g := readGossip(&r, p.received)
		if !r.OK() {
			return false
		}
		p.received = g.decree.voters.list
		e.merge(now, p, &g)
	}
	if !p.healthy {
		// The leader may count acknowledgements that came this way, so it must hear if the link stays bad.
		e.expectHealth(now, p)
	}
	return r.OK()
}

func (e *Election) merge(now mono.Time, p *Peer, g *gossip) {
	i := slices.IndexFunc(e.lineages, func(l *lineage) bool { return l.id == g.id })
	if i < 0 {
		if len(e.lineages) > 2*maxLineages {
			return // the next pass keeps only the best few in any case
		}
		i, e.lineages = len(e.lineages), append(e.lineages, &lineage{gossip: gossip{id: g.id}})
	}
	l := e.lineages[i]
	order := g.decree.stamp.compare(l.decree.stamp)
	if order > 0 {
		e.adopt(now, l, g.decree)
	}
	// Equal stamps mean equal decrees, unless the sender is faulty. Its bitsets would then be
	// about other voters.
	if order < 0 || !slices.Equal(g.decree.voters.list, l.decree.voters.list) {
		return
	}
	p.received = l.decree.voters.list // one copy serves all the neighbours
	l.mergeSameDecree(g)
	e.hearOf(l.campaign.term)
	e.changed(l)
	if g.progress() == l.summary {
		p.has(l)
	}
}
