package main

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil/internal/testing/servers"
)

// The workers are further runs of the test's own program.
func TestMain(m *testing.M) {
	runWorkerIfAsked()
	m.Run()
}

func audit(t *testing.T, s settings) {
	var out strings.Builder
	require.NoError(t, run(t.Context(), s, &out), "%s", &out)
	t.Log("\n" + out.String())
	assert.Regexp(t, `kill the job's holder +[1-9]\d* +0 `, out.String())
	assert.Contains(t, out.String(), "No two terms of one lease were valid at once.")
}

func TestTheAuditInAFolder(t *testing.T) {
	if testing.Short() {
		t.Skip("it runs real processes")
	}
	t.Parallel()
	audit(t, settings{TTL: 4 * time.Second})
}

func TestTheAuditOnPostgreSQL(t *testing.T) {
	t.Parallel()
	audit(t, settings{TTL: 4 * time.Second, Postgres: servers.Postgres(t).URL})
}

func TestTheLedgerTellsAnOverlapFromAWriteThatIsOnlyLate(t *testing.T) {
	type step struct {
		by    int
		token int64
		at    time.Duration
	}
	for name, c := range map[string]struct {
		steps []step
		want  tally
	}{
		"a hand-over":          {[]step{{0, 1, 0}, {0, 1, 2}, {1, 2, 5}}, tally{moves: 1, jobIdle: 3}},
		"a late write":         {[]step{{0, 1, 0}, {1, 2, 5}, {0, 1, 2}}, tally{moves: 1, stale: 1, jobIdle: 5}},
		"the old term goes on": {[]step{{0, 1, 0}, {1, 2, 5}, {0, 1, 6}}, tally{moves: 1, stale: 1, overlaps: 1, jobIdle: 5}},
		"the new one is early": {[]step{{0, 1, 6}, {1, 2, 5}}, tally{moves: 1, overlaps: 1}},
		"one token for two":    {[]step{{0, 1, 5}, {1, 1, 0}}, tally{stale: 1, overlaps: 1}},
	} {
		var l ledger
		var workers [2]process
		for _, s := range c.steps {
			at := time.Time{}.Add(s.at)
			l.accept(&workers[s.by], write{job, s.token, at, at})
		}
		assert.Equal(t, c.want, l.takeTally(), name)
	}
}
