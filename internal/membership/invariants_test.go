package membership

import (
	"encoding/binary"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/membership/table"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/testing/proptest"
	"github.com/vigil-fd/vigil/internal/wire"
	"github.com/vigil-fd/vigil/vigiltest"
)

// rip is the simplest distance-vector rule, and its codec: a route of 16 hops is no route.
// Its stale entries count up slowly, which gives the verdicts plenty to ride out.
type rip struct{}

func (rip) Rebuild(t *table.Tables[int]) {
	const infinity = 16
	t.Put(table.Self, t.Me(), 0, 0)
	for slot := range t.Touched() {
		var best *table.Record
		bestHops := infinity
		for _, n := range t.Up() {
			if record, hops := n.Entry(slot); record != nil && hops+1 < bestHops {
				best, bestHops = record, hops+1
			}
		}
		switch {
		case slot == table.Self:
		case best == nil:
			t.Drop(slot)
		default:
			t.Put(slot, best, bestHops, bestHops)
		}
	}
}

func (rip) Forget(vigil.ID)                 {}
func (rip) Resize(int)                      {}
func (rip) Equal(a, b int) bool             { return a == b }
func (rip) Append(dst []byte, v int) []byte { return binary.AppendUvarint(dst, uint64(v)) }
func (rip) Read(r *wire.Reader, _ int, _ func(uint64) (table.Slot, bool)) int {
	return int(r.Uvarint(wire.MaxMembers))
}

func (m *machine[V]) checkInvariants() error {
	if m.tables.NeedsRebuild() && m.flushAt == mono.Never {
		return errors.New("the tables need a rebuild, and no flush is scheduled")
	}
	for l := range m.neighbours {
		if m.links.To(l.ID) != l {
			return fmt.Errorf("the table of %s has outlived its link", l.ID)
		}
	}
	if p := m.pacer; p.gap != 0 && (p.gap < p.minGap || p.gap > maxGaps*p.minGap) {
		return fmt.Errorf("the gap between flushes is %v", p.gap)
	}
	if r := m.rejoins; r.returned > r.trusted {
		return fmt.Errorf("%d members have returned, but only %d are trusted", r.returned, r.trusted)
	}
	return m.verdicts.checkInvariants()
}

func (v *verdicts[V]) checkInvariants() error {
	if length := v.holdDown.length; length < baseHoldDown(v.port.Timeout) || length > v.port.Timeout {
		return fmt.Errorf("the hold-down is %v", length)
	}
	state := func(slot table.Slot) memberState {
		if int(slot) < len(v.members) {
			return v.members[slot]
		}
		return memberState{}
	}
	for slot := range table.Slot(len(v.members)) {
		if !state(slot).listed {
			continue
		}
		member := v.port.Member(v.tables.ID(slot))
		gone := member.Status == vigil.Suspected || member.Status == vigil.Left
		retained := v.timers.due(slot, retentionTimer) != mono.Never
		switch {
		case member.ID == "":
			return fmt.Errorf("%s is listed, but is not in the View", v.tables.ID(slot))
		case retained && !gone, gone && !retained && state(slot).pins == 0:
			return fmt.Errorf("%s is %v, and retained is %v", member.ID, member.Status, retained)
		}
	}
	for slot := range table.Slot(v.tables.Len()) {
		if len(v.tables.Reports(slot)) > 0 && v.timers.due(slot, reportExpiryTimer) == mono.Never {
			return fmt.Errorf("the reports about %s never expire", v.tables.ID(slot))
		}
	}
	for key := range v.timers.running {
		if key.kind != conflictTimer && !key.kind.isForReports() && !state(key.slot).listed {
			return fmt.Errorf("slot %d is not listed, but has timer %d", key.slot, key.kind)
		}
	}
	return v.tables.CheckInvariants(func(slot table.Slot) int {
		if state(slot).listed {
			return 1
		}
		return 0
	})
}

func TestTheInvariantsHoldThroughAnyFaults(t *testing.T) {
	proptest.Check(t, 30, func(t *rapid.T) {
		story := vigiltest.Stories(vigiltest.Chaos{}).Draw(t, "story")
		opts := Options{Retention: 5 * time.Second}
		if rapid.Bool().Draw(t, "join") {
			story.Topology.Edges, opts.Join = nil, &vigil.Join{Seeds: []vigil.Addr{"n0"}}
		}
		start := func(cfg vigil.Config) (*Detector[int], error) {
			return Start(Algorithm[int]{Name: "rip", Rule: rip{}, Codec: rip{}}, cfg, &opts)
		}
		c := vigiltest.NewCluster(t, vigiltest.NewNetwork(story.Seed), story.Topology, start)
		var check func()
		check = func() {
			for _, id := range c.Running() {
				d := c.Node(id)
				require.NoError(t, d.machine.checkInvariants(), "at %s", id)
				for member := range d.View().All() {
					slot, ok := d.machine.tables.Slot(member.ID)
					require.True(t, ok && d.machine.verdicts.members[slot].listed, "%s does not list %s", id, member.ID)
				}
			}
			c.After(130*time.Millisecond, check)
		}
		check()
		c.SetChannel(story.Channel)
		c.StartAll(story.StartUp)
		c.Apply(story.Faults...)
		c.Run(15 * time.Second)
	})
}
