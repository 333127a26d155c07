package table

import (
	"encoding/hex"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil/internal/wire"
)

func TestTheBytesOfARecord(t *testing.T) {
	const fields = "016d" + "0000000000000007" + "03" + "0161" + "0178"
	bare := Record{ID: "m", Epoch: 7, Version: 3, Addr: "a", Meta: "x", Refutes: true}
	unhealthy, withTraits := bare, bare
	unhealthy.Unhealthy, withTraits.Traits = true, "wl"
	for want, record := range map[string]Record{
		"04" + fields:              bare,
		"0c" + fields:              unhealthy,
		"06" + fields + "0302776c": withTraits,
	} {
		written := record.append(nil)
		assert.Equal(t, want, hex.EncodeToString(written))
		r := wire.NewReader(written)
		raw := readRawRecord(&r)
		assert.Equal(t, record, *raw.intern(&Record{}))
	}

	grown, err := hex.DecodeString("06" + fields + "0502776cffff")
	require.NoError(t, err)
	r := wire.NewReader(grown)
	assert.Equal(t, "wl", string(readRawRecord(&r).traits), "a later release may add to the extension")
	assert.True(t, r.OK())
	assert.Zero(t, r.Len())
}

func TestTheFullerCopyOfAVersionWins(t *testing.T) {
	bare := Record{ID: "m", Epoch: 1, Version: 1, Refutes: true}
	full := bare
	full.Unhealthy, full.Traits = true, "w"

	// relay returns a node that passes on the given copy of m's record.
	relay := func(n *node, record Record) *node {
		m := newNode(t, "m")
		m.SetMe(record)
		m.rebuild()
		connect(m, n)
		return n
	}
	me := newNode(t, "me")
	shown := func() Record {
		slot, _ := me.Slot("m")
		record, _, _ := me.Own(slot)
		return *record
	}
	connect(relay(newNode(t, "released"), bare), me)
	require.Equal(t, bare, shown())

	upgraded := connect(relay(newNode(t, "upgraded"), full), me)
	assert.Equal(t, full, shown(), "although the route through the released node is preferred")

	me.RemoveNeighbour(upgraded.copy)
	me.rebuild()
	assert.Equal(t, full, shown(), "although only the bare copy is left")

	bare.Version++
	connect(relay(newNode(t, "later"), bare), me)
	assert.Equal(t, bare, shown(), "a later version says all there is to say")
}
