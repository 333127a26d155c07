package table

import (
	"encoding/hex"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/wire"
)

// suspect has n publish and confirm a report about a's first epoch.
func (n *node) suspectA() *Report {
	slot, _ := n.Slot("a")
	n.Suspect(mono.Start, slot, Report{Epoch: 1})
	report := n.Report(slot, 1)
	n.Confirm(slot, report)
	n.rebuild()
	return report
}

func (n *node) setVersion(version uint32) {
	me := *n.Me()
	me.Version = version
	n.SetMe(me)
	n.rebuild()
}

func TestOnlyAVersionAboveTheReportRefutesIt(t *testing.T) {
	a, b := newNode(t, "a"), newNode(t, "b")
	ab := connect(a, b)
	report := b.suspectA()
	assert.False(t, b.reaches("a"))

	a.setVersion(report.Version)
	ab.send()
	assert.False(t, b.reaches("a"))
	a.setVersion(report.Version + 1)
	ab.send()
	assert.True(t, b.reaches("a"))
	assert.Empty(t, b.reports)
}

func TestAProofHidesEveryRecordOfItsInstanceAtOnce(t *testing.T) {
	for _, refutes := range []bool{true, false} { // a node of the first release drops that flag
		a, b := newNode(t, "a"), newNode(t, "b")
		me := *a.Me()
		me.Refutes = refutes
		a.SetMe(me)
		a.rebuild()
		connect(a, b)
		slot, _ := b.Slot("a")
		b.Suspect(mono.Start, slot, Report{Epoch: 1, Reason: Exited, Proven: true})
		b.rebuild()
		assert.False(t, b.reaches("a"))
	}
}

func TestASuspectedNeighboursWholeTableIsIgnored(t *testing.T) {
	leaf, a, b := newNode(t, "leaf"), newNode(t, "a"), newNode(t, "b")
	connect(leaf, a)
	connect(a, b)
	require.True(t, b.reaches("leaf"))
	b.suspectA()
	assert.False(t, b.reaches("leaf"))
}

func TestAMemberThatCannotRefuteIsNeverHidden(t *testing.T) {
	a, b := newNode(t, "a"), newNode(t, "b")
	a.SetMe(Record{ID: "a", Epoch: 1})
	a.rebuild()
	connect(a, b)
	b.suspectA()
	assert.True(t, b.reaches("a"))
}

func TestAReportGoesToALaterNeighbourThatStillListsTheMember(t *testing.T) {
	a, b := newNode(t, "a"), newNode(t, "b")
	old := connect(a, b)
	b.suspectA()
	b.RemoveNeighbour(old.copy)

	ab := connect(a, b)
	require.True(t, ab.owed.Apply(mono.Start, ab.copy.AppendChanges(nil), a))
	require.Len(t, a.aboutMe, 1)
	assert.True(t, a.aboutMe[0].Confirmed)
}

func TestTheHighestVersionWinsOverTheNearestNeighbour(t *testing.T) {
	a, relay, b := newNode(t, "a"), newNode(t, "relay"), newNode(t, "b")
	connect(a, b)
	first := connect(a, relay)
	second := connect(relay, b)
	a.setVersion(7)
	first.send()
	second.send()
	slot, _ := b.Slot("a")
	record, _, hops := b.Own(slot)
	assert.EqualValues(t, 7, record.Version)
	assert.Equal(t, 1, hops)
}

func TestAPausedNeighbourVouchesOnlyForItself(t *testing.T) {
	leaf, a, b := newNode(t, "leaf"), newNode(t, "a"), newNode(t, "b")
	connect(leaf, a)
	b.SetPaused(connect(a, b).copy, true)
	b.rebuild()
	assert.True(t, b.reaches("a"))
	assert.False(t, b.reaches("leaf"))
}

func TestMergingReports(t *testing.T) {
	const later = mono.Time(time.Second)
	exit := func(version uint32, witnesses ...uint32) Report {
		return Report{Version: version, Reason: Exited, Witnesses: witnesses}
	}
	proof := func(version uint32) Report { return Report{Version: version, Reason: Exited, Proven: true} }
	for name, test := range map[string]struct {
		held, other, want Report
		changed           bool
	}{
		"a repeat":                 {Report{Version: 16}, Report{Version: 16}, Report{Version: 16}, false},
		"a further timeout":        {Report{Version: 16}, Report{Version: 32}, Report{Version: 32}, true},
		"a timeout after an exit":  {exit(16, 1), Report{Version: 32}, exit(32, 1), true},
		"an earlier witness":       {exit(32, 1), exit(16, 2), exit(32, 1, 2), true},
		"the same witness":         {exit(16, 1), exit(16, 1), exit(16, 1), false},
		"a third witness":          {exit(16, 1, 2), exit(16, 3), exit(16, 1, 2), false},
		"a pause after an exit":    {exit(16, 1), Report{Version: 32, Reason: Paused}, Report{Version: 32, Reason: Paused, Since: later}, true},
		"a timeout after a pause":  {Report{Version: 16, Reason: Paused, Grace: time.Hour}, Report{Version: 32}, Report{Version: 32, Since: later}, true},
		"a pause after a proof":    {proof(16), Report{Version: 32, Reason: Paused}, proof(32), true},
		"a proof after a pause":    {Report{Version: 32, Reason: Paused, Grace: time.Hour}, proof(16), proof(32), true},
		"a leave after a proof":    {proof(16), Report{Version: irrefutable, Reason: Left}, Report{Version: irrefutable, Reason: Left}, true},
		"anything after a leave":   {Report{Version: irrefutable, Reason: Left}, exit(16, 1), Report{Version: irrefutable, Reason: Left}, false},
		"a pause beside a timeout": {Report{Version: 16}, Report{Version: 16, Reason: Paused}, Report{Version: 16, Reason: Paused, Since: later}, true},
	} {
		t.Run(name, func(t *testing.T) {
			assert.Equal(t, test.changed, test.held.merge(later, test.other))
			test.held.sinceVersion, test.held.raisedAt = 0, 0
			assert.Equal(t, test.want, test.held)
		})
	}
}

func TestRefutingAnEarlierSuspicionGivesTheLaterOneItsOwnWait(t *testing.T) {
	const later = mono.Time(time.Second)
	report := Report{Version: 16, sinceVersion: 16}
	report.merge(later, Report{Version: 32})
	assert.False(t, report.seeVersion(17))
	assert.Equal(t, later, report.Since)
}

var goldenReports = map[string]Report{
	"10 0102030405060708 10 00":                  {Epoch: 0x0102030405060708, Version: 16, Confirmed: true},
	"01 0102030405060708 10 02 9875":             {Epoch: 0x0102030405060708, Version: 16, Reason: Paused, Grace: 15 * time.Second},
	"02 0102030405060708 10 08 0000000a0000000b": {Epoch: 0x0102030405060708, Version: 16, Reason: Exited, Witnesses: []uint32{10, 11}},
	"32 0102030405060708 80808008 04 0000000a":   {Epoch: 0x0102030405060708, Version: proofMargin, Reason: Exited, Witnesses: []uint32{10}, Proven: true, Confirmed: true},
	"03 0102030405060708 ffffffff0f 00":          {Epoch: 0x0102030405060708, Version: irrefutable, Reason: Left},
}

func unhex(t testing.TB, text string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	require.NoError(t, err)
	return b
}

func TestTheBytesOfReportsArePinned(t *testing.T) {
	for text, report := range goldenReports {
		assert.Equal(t, unhex(t, text), report.append(nil))
		r := wire.NewReader(unhex(t, text))
		assert.Equal(t, report, readReport(&r))
		assert.True(t, r.OK())
	}
}

func TestAReportOfAnUnknownReasonCountsAsSilence(t *testing.T) {
	r := wire.NewReader(unhex(t, "07 0000000000000001 10 03 aabbcc"))
	assert.Equal(t, Report{Epoch: 1, Version: 16}, readReport(&r))
	assert.True(t, r.OK())
	assert.Zero(t, r.Len())
}

func FuzzReportsKeepTheInvariants(f *testing.F) {
	for text := range goldenReports {
		f.Add(unhex(f, "01 0161"+text))
	}
	f.Fuzz(func(t *testing.T, section []byte) {
		a, b := newNode(t, "a"), newNode(t, "b")
		ab := connect(a, b)
		ab.copy.Apply(mono.Start, append([]byte{0, 0, 0}, section...), b)
		b.rebuild()
	})
}

func TestEveryProofSinceTheLastBatchIsSent(t *testing.T) {
	a, b, c := newNode(t, "a"), newNode(t, "b"), newNode(t, "c")
	connect(a, b)
	bc := connect(b, c)
	slot, _ := b.Slot("a")
	for _, epoch := range []uint64{7, 8} {
		b.Suspect(mono.Start, slot, Report{Epoch: epoch, Reason: Exited, Proven: true})
	}
	bc.send()
	assert.EqualValues(t, 2, c.Proofs())
}
