package omega

import (
	"slices"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/node"
)

// maxEchoLag is how many heartbeats old a peer's word on an origin may be, and still spare it a relay.
const maxEchoLag = 8

// outlinks are this node's outgoing links.
type outlinks struct {
	port    *node.Port
	roster  *roster
	links   []outlink
	scratch []byte

	resolveAt node.Time
	ownAddr   vigil.Addr // where this node's own heartbeats come from, if it is its own peer
}

type outlink struct {
	vigil.Peer
	named bool // ID was configured, and not learnt
}

func newOutlinks(port *node.Port, r *roster) *outlinks {
	o := &outlinks{port: port, roster: r}
	for _, peer := range port.Peers {
		o.links = append(o.links, outlink{peer, peer.ID != ""})
	}
	return o
}

// broadcast sends on every link, even one that seems to lead back here: a forged
// source address could make it seem so.
func (o *outlinks) broadcast(body []byte) {
	for _, l := range o.links {
		o.port.Send(l.Addr, body)
	}
}

// relay passes a heartbeat of origin on to the peers that may lack it.
func (o *outlinks) relay(now node.Time, from vigil.Addr, origin *member, body []byte) {
	if body[hopsAt] >= maxMembers {
		return
	}
	o.scratch = append(o.scratch[:0], body...)
	o.scratch[hopsAt]++
	for _, l := range o.links {
		if l.Addr != from && l.ID != origin.id && l.ID != o.port.ID && !o.roster.byID[l.ID].hearsWell(now, origin) {
			o.port.Send(l.Addr, o.scratch)
		}
	}
}

// hearsWell reports whether m, which may be nil, has lately said that it hears origin directly and well.
func (m *member) hearsWell(now node.Time, origin *member) bool {
	return m != nil && m.wellHeard&origin.bit != 0 && now-m.heard <= m.interval*5/2
}

// noteHearing works out, from the opinions just recorded for m, which relays it can
// do without. The echoes show up a word that was long on its way.
func (o *outlinks) noteHearing(m *member) {
	m.wellHeard = 0
	rest := m.opinions
	for _, origin := range o.roster.members { // both are in the order of their hashes
		for len(rest) > 0 && rest[0].hash < origin.hash {
			rest = rest[1:]
		}
		if len(rest) == 0 || rest[0].hash != origin.hash || rest[0].hearing != heardWell {
			continue
		}
		if behind := int8(uint8(origin.arrived.last) - rest[0].echo); -maxEchoLag <= behind && behind <= maxEchoLag {
			m.wellHeard |= origin.bit
		}
	}
}

// identify learns, now and then, who is behind each peer that was given without an ID.
// That only spares relays, so a peer whose address cannot be matched loses nothing.
func (o *outlinks) identify(now node.Time) {
	if now < o.resolveAt {
		return
	}
	o.resolveAt = now + o.port.Timeout
	for i := range o.links {
		if l := &o.links[i]; !l.named && !o.confirmed(now, l) {
			l.ID = o.ownerOf(o.port.Resolve(l.Addr))
		}
	}
}

// confirmed reports whether the node that was found behind l is still there.
func (o *outlinks) confirmed(now node.Time, l *outlink) bool {
	m := o.roster.byID[l.ID]
	return m != nil && m.status == vigil.Trusted && now-m.heardDirectly < m.timeout
}

func (o *outlinks) ownerOf(addrs []vigil.Addr) vigil.ID {
	for _, m := range o.roster.members {
		if m.status == vigil.Trusted && m.hops == 1 && slices.Contains(addrs, m.addr) {
			return m.id
		}
	}
	if slices.Contains(addrs, o.ownAddr) {
		return o.port.ID
	}
	return ""
}
