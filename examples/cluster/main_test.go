package main

import (
	"io"
	"log"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
)

// The nodes are further runs of the test's own program.
func TestMain(m *testing.M) {
	if err := runNodeIfAsked(); err != nil {
		log.Fatal(err)
	}
	m.Run()
}

func TestRealProcessesReplaceAKilledPausedDeadlockedOrClosedLeader(t *testing.T) {
	if testing.Short() {
		t.Skip("it runs processes at the default timing")
	}
	t.Parallel()
	var out strings.Builder
	require.NoError(t, run(t.Context(), &out), "%s", &out)
	assert.Regexp(t, `kill the leader, a\n(.*, a is suspected\n.*, [b-e] leads|.*, [b-e] leads\n.*, a is suspected)\n`, out.String())
	if pauseSignal != nil {
		assert.Contains(t, out.String(), "is paused, and still trusted")
	}
	assert.Contains(t, out.String(), "Every verdict was right.")
	assert.Regexp(t, `(?s)is unhealthy.*refused [1-9]\d* from former leaders.\nStale writes that landed: 0\n$`, out.String())
}

func TestNoStaleWriteLandsInARollingRestartOrWhileTheFleetScales(t *testing.T) {
	if testing.Short() {
		t.Skip("it runs processes at the default timing")
	}
	t.Parallel()
	f := newFleet(t.Context(), io.Discard)
	defer f.close()
	require.NoError(t, startFive(f))
	for range 5 {
		leader := f.leader()
		require.NoError(t, stopTheLeader(f))
		require.NoError(t, f.start(leader+"'"))
		require.NoError(t, f.expect(allAreTrusted(f), allAreVoters(f)))
	}
	for _, id := range []vigil.ID{"f", "g", "h"} {
		require.NoError(t, f.start(id))
	}
	require.NoError(t, f.expect(allAreTrusted(f), allAreVoters(f)))
	for len(f.running) > 1 {
		require.NoError(t, stopTheLeader(f))
	}
	_, err := f.store.verdict()
	require.NoError(t, err)
	assert.GreaterOrEqual(t, len(f.store.seen), 13)
}

func TestTheAuditNoticesTokensThatDoNotRise(t *testing.T) {
	former, successor := job{Node: "a"}, job{Node: "b"}
	for successorsToken, want := range map[int64]string{5: "1 stale writes landed", 4: "1 of the leader's were refused"} {
		s := store{seen: map[job]bool{}}
		for _, w := range []write{{5, former}, {successorsToken, successor}, {5, former}} {
			s.take(w)
		}
		_, err := s.verdict()
		assert.ErrorContains(t, err, want)
	}
}

func TestAWrongVerdictIsAnError(t *testing.T) {
	f := newFleet(t.Context(), io.Discard)
	defer f.close()
	for _, id := range []vigil.ID{"a", "b"} {
		require.NoError(t, f.start(id))
	}
	require.NoError(t, f.expect(allAreTrusted(f)))

	require.NoError(t, f.running["b"].stdin.Close()) // behind the fleet's back
	assert.ErrorContains(t, f.until(func() bool { return false }), "wrongly holds b")
}
