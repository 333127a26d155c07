package membership

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/vigil-fd/vigil/internal/membership/table"
	"github.com/vigil-fd/vigil/internal/mono"
)

// The waits are asked for a minute after the start, with the default Timeout.
const (
	waitTimeout = 2 * time.Second
	waitNow     = mono.Time(time.Minute)
	waitLater   = waitNow + mono.Time(10*time.Second)
)

// calmHoldDown has lengths that tell the cases apart.
func calmHoldDown() holdDown {
	return holdDown{length: 700 * time.Millisecond, afterExit: 30 * time.Millisecond}
}

func TestTheHoldDownForEachKindOfAbsence(t *testing.T) {
	calm, relinking, growing := calmHoldDown(), calmHoldDown(), calmHoldDown()
	relinking.relinkEnds, growing.growthEnds = waitLater, waitLater
	exit := func(witnesses ...uint32) *table.Report {
		return &table.Report{Reason: table.Exited, Witnesses: witnesses}
	}
	for name, c := range map[string]struct {
		state holdDown
		absence
		want time.Duration
	}{
		"nothing is known":                 {calm, absence{}, calm.length},
		"an open suspicion":                {calm, absence{report: &table.Report{}}, calm.length},
		"a confirmed suspicion":            {relinking, absence{report: &table.Report{Confirmed: true}, hasOverlay: true}, waitTimeout / 10},
		"an exit with one witness":         {relinking, absence{report: exit(1), hasOverlay: true}, calm.afterExit},
		"an exit with two":                 {relinking, absence{report: exit(1, 2), hasOverlay: true}, 0},
		"behind a member that vanished":    {relinking, absence{hasOverlay: true}, waitTimeout},
		"the same, with links that stay":   {relinking, absence{}, calm.length},
		"long after a member vanished":     {calm, absence{hasOverlay: true}, calm.length},
		"during growth":                    {growing, absence{}, waitTimeout},
		"during growth, under a suspicion": {growing, absence{report: &table.Report{}}, calm.length},
		"a newcomer":                       {calm, absence{isNewcomer: true}, waitTimeout},
		"a newcomer under a suspicion":     {calm, absence{report: &table.Report{}, isNewcomer: true}, calm.length},
	} {
		assert.Equal(t, c.want, c.state.lengthFor(waitNow, waitTimeout, c.absence), name)
	}
}

func TestTheWaitForARefutation(t *testing.T) {
	const hop = 10 * time.Millisecond
	calm, stalled := calmHoldDown(), calmHoldDown()
	stalled.reportGraceEnds = waitLater
	healthy, deaf := linkSummary{anyHealthy: true, hopDelay: hop}, linkSummary{hopDelay: hop}
	suspicion := &table.Report{Since: waitNow}
	witnessed := &table.Report{Since: waitNow, Reason: table.Exited, Witnesses: []uint32{1, 2}}
	for name, c := range map[string]struct {
		state holdDown
		openReport
		want time.Duration
	}{
		"a neighbour":                {calm, openReport{Report: suspicion, hops: 1, links: healthy}, waitTimeout + 4*hop},
		"a distant member":           {calm, openReport{Report: suspicion, hops: 9, links: healthy}, waitTimeout + 18*hop},
		"a paused member":            {calm, openReport{Report: &table.Report{Since: waitNow, Grace: time.Minute}, links: healthy}, time.Minute + waitTimeout + 4*hop},
		"one that is suspected":      {stalled, openReport{Report: suspicion, isSuspected: true, links: healthy}, 0},
		"two witnesses":              {calm, openReport{Report: witnessed, links: deaf}, 0},
		"two witnesses, and a stall": {stalled, openReport{Report: witnessed, links: healthy}, waitLater.Sub(waitNow)},
		"a stall":                    {stalled, openReport{Report: suspicion, links: healthy}, waitLater.Sub(waitNow)},
		"no healthy link":            {calm, openReport{Report: &table.Report{Since: mono.Start}, links: deaf}, calm.length},
		"the same, at first hand":    {calm, openReport{Report: &table.Report{Since: waitNow, Firsthand: true}, links: deaf}, waitTimeout + 4*hop},
	} {
		assert.Equal(t, c.want, c.state.refutationDue(waitNow, waitTimeout, c.openReport).Sub(waitNow), name)
	}
}

func TestWhenATableMayBeStale(t *testing.T) {
	ago := func(d time.Duration) mono.Time { return waitNow.Add(-d) }
	for name, c := range map[string]struct {
		suspectedAt, lastArrival mono.Time
		want                     bool
	}{
		"just suspected":            {ago(time.Second), mono.Start, true},
		"nearly four timeouts ago":  {ago(4*waitTimeout - 1), mono.Start, true},
		"four timeouts ago":         {ago(4 * waitTimeout), mono.Start, false},
		"another has arrived since": {ago(time.Second), ago(time.Millisecond), false},
		"before Retention":          {mono.BeforeStart, mono.Start, false},
	} {
		assert.Equal(t, c.want, mayBeStale(waitNow, waitTimeout, c.suspectedAt, c.lastArrival), name)
	}
}
