package safety

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil/lease/internal/record"
)

// These tests cover what the model leaves out: clocks that disagree, and a store that loses data.

// holding returns a world in which a has just begun a term, and a's ledger.
func holding(t *testing.T) (*world, *Ledger) {
	w := newWorld(t, budget{}, true)
	return w, w.processes[0].ledger
}

func TestATermEndsInTimeOnAClockThatIsFivePercentSlow(t *testing.T) {
	assert.Less(t, Validity(modelTTL)*105/100, modelTTL-modelTTL/25, "even if the other's clock also takes a step")
}

func TestASessionLapsesByEitherMeasureOfTime(t *testing.T) {
	for _, late := range []func(Now) Now{
		func(n Now) Now { return Now{n.Mono.Add(Validity(modelTTL)), n.Clock.Add(-time.Hour)} },
		func(n Now) Now { return Now{n.Mono, n.Clock.Add(Validity(modelTTL))} },
	} {
		w, a := holding(t)
		a.Expire(late(w.clock()))
		assert.Equal(t, Findings{Deposed: []Shard{{modelName, 0}}, Lapsed: true}, a.TakeFindings())
	}
}

func TestAReplyThatComesAfterTheLapseResumesNothing(t *testing.T) {
	w, a := holding(t)
	old := a.Session()
	w.now = w.now.Add(modelTTL / 2)
	renewal := a.KeepSession(w.clock(), 1)
	reply := w.serve(renewal)
	w.now = w.now.Add(modelTTL / 2)
	a.Apply(w.clock(), renewal, *reply)
	assert.Empty(t, a.Session())
	assert.NotEqual(t, old.Key(), a.KeepSession(w.clock(), 1).Key)
}

func TestEachAttemptToOpenASessionHasANewKey(t *testing.T) {
	w := newWorld(t, budget{}, false)
	a := w.processes[0].ledger
	first := a.KeepSession(w.clock(), 1)
	a.Apply(w.clock(), first, Reply{Outcome: Failed})
	w.exchange(a, a.KeepSession(w.clock(), 2)) // the read, which finds nothing
	second := a.KeepSession(w.clock(), 3)
	assert.Equal(t, Swap, second.Op)
	assert.NotEqual(t, first.Key, second.Key)
}

func TestASessionThatIsMissingBeforeItIsACallerIsNotGone(t *testing.T) {
	w := newWorld(t, budget{}, false)
	b := w.processes[1].ledger
	newcomer := record.NewSession(1, modelTTL)
	w.exchange(b, b.ReadSession(newcomer))
	assert.False(t, b.Gone(record.Caller{Session: newcomer}))
}

func TestAProofOfThisProcessOrOfNoEpochIsIgnored(t *testing.T) {
	_, a := holding(t)
	for _, exited := range []record.Instance{instance(0), {ID: "b"}} {
		a.Prove(exited)
		assert.False(t, a.Gone(record.Caller{Instance: exited}))
	}
}

func TestAGrantFromBeforeARestoreIsNotUsed(t *testing.T) {
	w, a := holding(t)
	b := w.processes[1].ledger
	grant := func(by *Ledger, to record.Session) {
		w.exchange(by, by.ReadName(by.job()))
		draft, _ := by.job().Draft()
		draft.Put(record.Caller{Session: by.Session(), Instance: by.self})
		if to != "" {
			draft.Grants[0] = record.Grant{Session: to}
		}
		call, ok := by.Write(w.clock(), by.job(), draft)
		require.True(t, ok)
		w.exchange(by, call)
	}
	grant(b, "")
	backup := w.store
	a.End(a.job(), 0)
	grant(a, a.Session())
	grant(a, a.Session())
	w.exchange(b, b.ReadName(b.job()))

	// A process that never saw the lost writes now hands b a token that has been used.
	w.store = backup
	a.job().highest = 0
	grant(a, b.Session())
	w.exchange(b, b.ReadName(b.job()))
	_, began := b.Begin(w.clock(), b.job(), 0)
	assert.False(t, began)
	assert.Equal(t, []string{jobKey}, b.TakeFindings().Lost)
}

func TestADeleteThatConflictsShowsNobodyGone(t *testing.T) {
	w, a := holding(t)
	b := w.processes[1].ledger
	w.exchange(b, b.ReadName(b.job()))
	w.exchange(b, b.ListSessions())
	renewal := a.KeepSession(w.clock(), 0)
	w.now = w.now.Add(modelTTL)
	w.exchange(b, b.ListSessions())
	call, expired := b.Delete(a.Session())
	require.True(t, expired)
	w.serve(renewal)
	w.exchange(b, call)
	assert.False(t, b.Gone(record.Caller{Session: a.Session()}))
}
