package table

import (
	"encoding/binary"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/wire"
)

// nearest is the simplest rule, and its codec: a member is one hop further than the
// nearest neighbour says. The detectors' rules meet arbitrary batches in package tabletest.
type nearest struct{}

func (nearest) Rebuild(t *Tables[int]) {
	t.Put(Self, t.Me(), 0, 0)
	for slot := range t.Touched() {
		var best *Record
		var bestHops int
		for _, n := range t.Up() {
			record, hops := n.Entry(slot)
			if record != nil && (best == nil || hops+1 < bestHops) {
				best, bestHops = record, hops+1
			}
		}
		switch {
		case slot == Self:
		case best == nil:
			t.Drop(slot)
		default:
			t.Put(slot, best, bestHops, bestHops)
		}
	}
}

func (nearest) Forget(vigil.ID)                 {}
func (nearest) Resize(int)                      {}
func (nearest) Equal(a, b int) bool             { return a == b }
func (nearest) Append(dst []byte, v int) []byte { return binary.AppendUvarint(dst, uint64(v)) }
func (nearest) Read(r *wire.Reader, _ int, _ func(uint64) (Slot, bool)) int {
	return int(r.Uvarint(wire.MaxMembers))
}

// node is one node's tables. As their Listener, it notes the IDs that they refuse,
// and the reports about itself.
type node struct {
	*Tables[int]
	t       *testing.T
	held    map[Slot]int // the test's own references
	refused []vigil.ID
	aboutMe []Report
}

func newNode(t *testing.T, id vigil.ID) *node {
	n := &node{Tables: New[int](Record{ID: id, Epoch: 1, Refutes: true}, nearest{}, nearest{}), t: t, held: map[Slot]int{}}
	n.rebuild()
	return n
}

func (*node) RecordRead(Slot, *Record)      {}
func (*node) ReportAdded(Slot, Report)      {}
func (n *node) ProofRefuted(Slot)           {}
func (n *node) ReportAboutMe(report Report) { n.aboutMe = append(n.aboutMe, report) }
func (*node) MakeRoom() bool                { return false }
func (n *node) RecordRefused(id vigil.ID)   { n.refused = append(n.refused, id) }

func (n *node) check() error { return n.CheckInvariants(func(slot Slot) int { return n.held[slot] }) }

func (n *node) rebuild() {
	require.NoError(n.t, n.check())
	n.Rebuild(func(Slot) {})
	require.NoError(n.t, n.check())
}

func (n *node) reaches(id vigil.ID) bool {
	slot, known := n.Slot(id)
	record, _, _ := n.Own(slot)
	return known && record != nil
}

// feed carries one node's table to another, one way.
type feed struct {
	to         *node
	owed, copy *Neighbour[int]
}

func connect(from, to *node) feed {
	f := feed{to, from.AddNeighbour(to.Me().ID), to.AddNeighbour(from.Me().ID)}
	to.SetUp(f.copy, true)
	f.send()
	return f
}

func (f feed) send() {
	require.True(f.to.t, f.copy.Apply(mono.Start, f.owed.AppendChanges(nil), f.to))
	f.to.rebuild()
}

func TestABatchCarriesOnlyTheLatestOfWhatChanged(t *testing.T) {
	a, b := newNode(t, "a"), newNode(t, "b")
	ab := connect(a, b)
	assert.False(t, ab.owed.HasUnsent())

	for _, meta := range []string{"first", "second"} {
		a.SetMe(Record{ID: "a", Epoch: 1, Meta: meta})
		a.rebuild()
	}
	batch := string(ab.owed.AppendChanges(nil))
	assert.Contains(t, batch, "second")
	assert.NotContains(t, batch, "first")
}

func TestASlotIsFreedWhenItsLastHolderLetsGo(t *testing.T) {
	a, b := newNode(t, "a"), newNode(t, "b")
	ab := connect(a, b)
	slot, _ := b.Acquire("a")
	b.held[slot]++

	b.RemoveNeighbour(ab.copy)
	b.rebuild()
	assert.False(t, b.reaches("a"))
	assert.Equal(t, 2, b.Len())

	b.Release(slot)
	b.held[slot]--
	b.rebuild()
	assert.Equal(t, 1, b.Len())
}

func TestALeakedReferenceBreaksTheInvariants(t *testing.T) {
	a := newNode(t, "a")
	a.Acquire("b")
	assert.ErrorContains(t, a.check(), "slot 1 counts 1 references, but has 0 holders")
}

func TestATombstoneHidesOnlyTheEpochThatLeft(t *testing.T) {
	a, b := newNode(t, "a"), newNode(t, "b")
	ab := connect(a, b)
	slot, _ := b.Slot("a")
	b.AddTombstone(mono.Start, slot, 1)
	b.RemoveTombstone(slot)
	b.rebuild()
	assert.False(t, b.reaches("a"))

	a.SetMe(Record{ID: "a", Epoch: 2})
	a.rebuild()
	ab.send()
	assert.True(t, b.reaches("a"))
}

func TestAClosedRosterRefusesANewMemberAndReadsOn(t *testing.T) {
	a, b, c := newNode(t, "a"), newNode(t, "b"), newNode(t, "c")
	connect(a, b)
	slot, _ := c.Acquire("b")
	c.held[slot]++
	c.Close()
	connect(b, c)
	assert.Equal(t, []vigil.ID{"a"}, c.refused)
	assert.True(t, c.reaches("b"))
}

func TestABatchThatMisusesSlotsIsMalformed(t *testing.T) {
	record := func(skipped byte, id vigil.ID) []byte { return (&Record{ID: id, Epoch: 1}).append([]byte{skipped}) }
	for name, entry := range map[string][]byte{
		"a second ID in one slot": record(0, "x"),
		"a second slot for an ID": record(1, "a"),
	} {
		t.Run(name, func(t *testing.T) {
			a, b := newNode(t, "a"), newNode(t, "b")
			ab := connect(a, b)
			batch := append(append([]byte{0, 1}, entry...), 0)
			assert.False(t, ab.copy.Apply(mono.Start, batch, b))
			assert.NoError(t, b.check())
		})
	}
}
