package link

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
)

func seeded() *rand.Rand { return rand.New(rand.NewPCG(1, 2)) }

func TestACookieProvesOnlyTheAddressThatItWasSentTo(t *testing.T) {
	g := newCookieIssuer(seeded())
	assert.True(t, g.verifies(&hello{dialled: "b", proof: g.cookie("b")}))
	assert.False(t, g.verifies(&hello{dialled: "c", proof: g.cookie("b")}))
	assert.False(t, g.verifies(&hello{proof: g.cookie("")}))
}

func TestPendingHandshakesStayWithinTheirLimit(t *testing.T) {
	g := newCookieIssuer(seeded())
	for i := range 3 * maxPending {
		g.remember(vigil.Addr(fmt.Sprint(i)), pendingHandshake{})
		require.LessOrEqual(t, len(g.pending), maxPending)
	}
}

func TestASessionAvoidsAConnectionIDThatIsTaken(t *testing.T) {
	const mine, theirs = 1 << 40, 1 << 50
	s := session{nonce: mine}
	s.start(theirs, seeded(), func(id connID) bool { return id == newConnID(mine, theirs) })
	assert.NotEqual(t, newConnID(mine, theirs), s.connID)
	assert.Equal(t, newConnID(theirs, s.nonce), s.connID.reverse())
}

func TestASecondEpochTakesOverOnlyIfTheFirstStopsAnswering(t *testing.T) {
	const wait = 450 * ms
	var restart conflict
	assert.Equal(t, undecided, restart.weigh(at(time.Second), 9, at(900*ms), at(999*ms), wait))
	assert.Equal(t, undecided, restart.weigh(at(1400*ms), 9, at(900*ms), at(1399*ms), wait))
	assert.Equal(t, replaceLink, restart.weigh(at(1500*ms), 9, at(900*ms), at(1499*ms), wait))

	var twoProcesses conflict
	assert.Equal(t, undecided, twoProcesses.weigh(at(time.Second), 9, at(900*ms), at(999*ms), wait))
	assert.Equal(t, bothAnswer, twoProcesses.weigh(at(1100*ms), 9, at(1050*ms), at(1099*ms), wait))
	assert.Equal(t, undecided, twoProcesses.weigh(at(1900*ms), 9, at(1050*ms), at(1899*ms), wait))
}
