// Package tabletest feeds a rule arbitrary updates. The tables' invariants are checked
// after each, and the caller compares the incremental result with a naive computation.
package tabletest

import (
	"fmt"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/membership/table"
	"github.com/vigil-fd/vigil/internal/mono"
)

// Members is how many there are. The first is the node under test, and the next few are its neighbours.
const (
	Members    = 12
	neighbours = 3
)

// Play gives a node neighbours that say whatever value draws, however little sense
// it makes, and calls check after each rebuild. A value may name slots below Members.
func Play[V any](t *rapid.T, rule table.Rule[V], codec table.Codec[V], value *rapid.Generator[V], check func(*table.Tables[V])) {
	tables := table.New(*record(0, 1), rule, codec)
	left := make(map[table.Slot]bool) // Play holds a reference to each of these
	checkInvariants := func() {
		require.NoError(t, tables.CheckInvariants(func(slot table.Slot) int {
			if left[slot] {
				return 1
			}
			return 0
		}))
	}
	rebuild := func() {
		tables.Rebuild(func(table.Slot) {})
		checkInvariants()
		check(tables)
	}
	rebuild()

	var faultyPeers [neighbours]*faultyPeer[V]
	for range rapid.IntRange(1, 60).Draw(t, "steps") {
		i := rapid.IntRange(0, neighbours-1).Draw(t, "neighbour")
		slot := table.Slot(rapid.IntRange(0, tables.Len()-1).Draw(t, "slot"))
		switch p, action := faultyPeers[i], rapid.SampledFrom(actions).Draw(t, "action"); {
		case p == nil:
			faultyPeers[i] = newFaultyPeer(t, tables, i+1, codec, value)
		case action == "tell":
			p.tell(t, rapid.SliceOfN(rapid.IntRange(0, Members-1), 1, 3).Draw(t, "about"))
		case action == "flip":
			p.up = !p.up
			tables.SetUp(p.copy, p.up)
		case action == "close":
			tables.RemoveNeighbour(p.copy)
			faultyPeers[i] = nil
		case action == "pause":
			tables.SetPaused(p.copy, rapid.Bool().Draw(t, "paused"))
		case action == "suspect":
			if record, _, _ := tables.Own(slot); record != nil && slot != table.Self {
				tables.Suspect(mono.Start, slot, table.Report{Epoch: record.Epoch})
				tables.Confirm(slot, tables.Report(slot, record.Epoch))
			}
		case action == "expire":
			tables.DropReports(slot, func(*table.Report) bool { return true })
		case action == "refuse":
			tables.Close()
		case action == "remove tombstone":
			tables.RemoveTombstone(slot)
		case left[slot]:
			delete(left, slot)
			tables.Forget(slot)
		default:
			if record, _, _ := tables.Own(slot); record != nil && slot != table.Self {
				left[slot] = true
				tables.Retain(slot)
				tables.AddTombstone(mono.Start, slot, record.Epoch)
			}
		}
		checkInvariants()
		if rapid.Bool().Draw(t, "rebuild") {
			rebuild()
		}
	}
	rebuild()
}

var actions = []string{
	"tell", "tell", "tell", "tell", "tell", "tell", "flip", "flip", "leave or forget", "leave or forget", "remove tombstone", "close", "refuse",
	"pause", "suspect", "expire",
}

func record(member int, epoch uint64) *table.Record {
	return &table.Record{ID: vigil.ID(fmt.Sprint("n", member)), Epoch: epoch, Refutes: true}
}

// faultyPeer is a neighbour whose table the test writes. It keeps every slot, so
// its values can name members that it has dropped.
type faultyPeer[V any] struct {
	value  *rapid.Generator[V]
	tables *table.Tables[V]
	owed   *table.Neighbour[V] // at the faultyPeer
	copy   *table.Neighbour[V] // at the node under test
	up     bool
}

func newFaultyPeer[V any](t *rapid.T, of *table.Tables[V], member int, codec table.Codec[V], value *rapid.Generator[V]) *faultyPeer[V] {
	me := record(member, 1)
	p := &faultyPeer[V]{value: value, copy: of.AddNeighbour(me.ID), up: true}
	p.tables = table.New[V](*me, noRule[V]{}, codec)
	p.owed = p.tables.AddNeighbour(of.Me().ID)
	all := make([]int, Members)
	for i := range all {
		all[i] = i
		p.tables.Acquire(record(i, 1).ID)
	}
	p.tell(t, all)
	of.SetUp(p.copy, true)
	return p
}

func (p *faultyPeer[V]) tell(t *rapid.T, about []int) {
	const leaving = 3 // and 0 stands for no record
	for _, member := range about {
		epoch := rapid.SampledFrom([]uint64{1, 1, 1, 1, 1, 1, 2, 0, 0, leaving}).Draw(t, "epoch")
		update := record(member, epoch)
		switch slot, _ := p.tables.Slot(update.ID); epoch {
		case 0:
			p.tables.Drop(slot)
		case leaving:
			p.tables.AddTombstone(mono.Start, slot, 1)
		default:
			p.tables.Put(slot, update, p.value.Draw(t, "value"), 0)
		}
	}
	require.True(t, p.copy.Apply(mono.Start, p.owed.AppendChanges(nil), noListener{}))
}

// noRule leaves a table to the test.
type noRule[V any] struct{}

func (noRule[V]) Rebuild(*table.Tables[V]) {}
func (noRule[V]) Forget(vigil.ID)          {}
func (noRule[V]) Resize(int)               {}

type noListener struct{}

func (noListener) RecordRead(table.Slot, *table.Record) {}
func (noListener) ReportAdded(table.Slot, table.Report) {}
func (noListener) ProofRefuted(table.Slot)              {}
func (noListener) ReportAboutMe(table.Report)           {}
func (noListener) MakeRoom() bool                       { return false }
func (noListener) RecordRefused(vigil.ID)               {}
