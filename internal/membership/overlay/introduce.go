package overlay

import (
	"cmp"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/wire"
)

// A balancer that has paired two nodes may count all their packets as one flow, and never forget it.
// Asking that seed again then leads to the same node for ever. A new TCP connection is placed afresh,
// so a node that can open one sends an introduction over it: its ID and its published address.
// Whoever gets that, and does not trust the node, dials it directly.

const (
	// KindIntroduction is the first byte of that packet.
	KindIntroduction = 0x13

	// The gap between a node's introductions doubles from Interval/2, up to this many intervals.
	maxIntroductionIntervals = 64
)

// introductions is when this node introduces itself.
type introductions struct {
	nextAt mono.Time // Never if it has no seeds, or its transport has no connections
	gap    time.Duration

	deafUntil mono.Time // the introductions of others are ignored before this
}

func newIntroductions(port *engine.Port, seeds []vigil.Addr) introductions {
	if len(seeds) == 0 || !port.CanSendOnNewConn() {
		return introductions{nextAt: mono.Never}
	}
	gap := port.Interval / 2
	return introductions{nextAt: mono.Start.Add(gap), gap: gap}
}

// introduce sends an introduction to one of the endpoints that may be a balancer's, if there is any.
func (o *Overlay) introduce(now mono.Time) {
	in, seeds := &o.introductions, &o.repair.seeds
	in.nextAt = now.Add(in.gap)
	in.gap = min(2*in.gap, maxIntroductionIntervals*o.port.Interval)

	var balancers []vigil.Addr
	for _, addr := range seeds.addrs {
		if seeds.mayBeBalancer(addr, seeds.endpoints[addr]) {
			balancers = append(balancers, addr)
		}
	}
	if len(balancers) == 0 {
		return
	}
	published := o.port.Member(o.port.ID).Addr
	if seeds.endpoints[published] != nil && published != seeds.own {
		published = "" // it was learnt through the balancer, so the connection's source is a better guess
	}
	o.port.SendOnNewConn(balancers[o.port.Random.IntN(len(balancers))], appendIntroduction(nil, o.port.ID, published))
}

func appendIntroduction(b []byte, id vigil.ID, addr vigil.Addr) []byte {
	return wire.AppendText(wire.AppendText(append(b, KindIntroduction), id), addr)
}

// ReceiveIntroduction reads an introduction after its first byte. Its address is not verified, so
// this node acts on at most one in an Interval, lest forged ones make it flood a victim.
func (o *Overlay) ReceiveIntroduction(now mono.Time, from vigil.Addr, r *wire.Reader) {
	id, addr := vigil.ID(r.Text(wire.MaxID)), vigil.Addr(r.Text(wire.MaxAddr))
	if id == "" {
		r.Fail()
	}
	if !r.OK() || o.repair.trusts(id) || now < o.introductions.deafUntil {
		return
	}
	o.introductions.deafUntil = now.Add(o.port.Interval)
	o.repair.found = append(o.repair.found, vigil.Peer{ID: id, Addr: cmp.Or(addr, from)})
	o.Replan(now)
}
