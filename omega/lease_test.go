package omega

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/estimate"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/wire"
	"github.com/vigil-fd/vigil/vigiltest"
)

// termsWithScriptedVoter runs one of three nodes for ten seconds, beside a voter that answers
// each heartbeat with a vote of the given number. It returns the length of each term.
func termsWithScriptedVoter(t *testing.T, number func(now time.Duration) uint16) (terms []time.Duration) {
	net := vigiltest.NewNetwork(1)
	d, err := Start(net.Config("a", "voter"), &Options{Quorum: 2})
	require.NoError(t, err)
	defer func() { require.NoError(t, d.Close()) }()

	envelope, host := wire.NewEnvelope(protocol(LeastSuspected).Name, "", nil), net.Host("voter")
	answer := heartbeat{flags: flagExtended, origin: []byte("voter"), epoch: 1, interval: 100 * time.Millisecond}
	answer.reports = reports{{hash: wire.Hash("a"), reception: heard}}
	_, err = host.Listen(func(from vigil.Addr, packet []byte) {
		var h heartbeat
		body, err := envelope.Open(packet)
		require.NoError(t, err)
		require.True(t, h.parse(body))
		answer.seq++
		if h.fields.has(fieldOffer) {
			answer.fields, answer.vote = fieldVote, vote{tagOf(h.epoch), number(net.Now()), h.offer}
		}
		require.NoError(t, host.Send(from, envelope.Wrap(nil, answer.append(nil))))
	})
	require.NoError(t, err)

	leads := false
	for range 1000 {
		const step = 10 * time.Millisecond
		net.Run(step)
		led := leads
		leads = d.Leader() == "a"
		if leads && !led {
			terms = append(terms, 0)
		}
		if leads {
			terms[len(terms)-1] += step
		}
	}
	return terms
}

func TestAnUnbrokenVoteGivesOneTerm(t *testing.T) {
	terms := termsWithScriptedVoter(t, func(time.Duration) uint16 { return 1 })
	require.Len(t, terms, 1)
	assert.Greater(t, terms[0], 9*time.Second)
}

// Between its votes for this node, such a voter may be keeping another leader supplied.
func TestAVoterThatKeepsTurningAwaySustainsNoTerm(t *testing.T) {
	const turnsAwayEvery = 100 * time.Millisecond
	terms := termsWithScriptedVoter(t, func(now time.Duration) uint16 { return uint16(now / turnsAwayEvery) })
	require.NotEmpty(t, terms)
	for _, length := range terms {
		assert.LessOrEqual(t, length, time.Second)
	}
}

// leaseOfTwo returns the lease of a node that needs one vote beside its own, and a
// function by which that voter echoes an offer from the given time, with the given hold.
func leaseOfTwo() (l *lease, echo func(now, offered mono.Time, hold time.Duration)) {
	_, voter, _ := twoCandidates(promise{})
	port := &engine.Port{Interval: 100 * time.Millisecond, Epoch: 1}
	timing := newTiming(port.Interval, 500*time.Millisecond, time.Hour, state{incarnation: 1})
	r := &roster{members: []*member{voter}}
	l = newLease(port, r, timing, &quorum{size: 2})
	return l, func(now, offered mono.Time, hold time.Duration) {
		h := heartbeat{flags: flagExtended}
		h.fields, h.vote = fieldVote, vote{instance: tagOf(port.Epoch), echo: offer{l.offer(offered).timestamp, hold}}
		l.noteVote(now, voter, &h)
	}
}

const second = mono.Time(time.Second)

func TestANodeThatHasPromisedItsOwnVoteTakesNoLease(t *testing.T) {
	l, echo := leaseOfTwo()
	echo(second, second, 0)
	l.update(second, true, false)
	assert.False(t, l.held)
	l.update(second, true, true)
	assert.True(t, l.held)
}

// The resignation has freed the voter, which may be backing another node by now.
func TestAHoldFromBeforeAResignationDoesNotCountAfterIt(t *testing.T) {
	l, echo := leaseOfTwo()
	l.length = estimate.NewTimeout(l.slack + 10*time.Second)
	l.update(second, true, true)
	l.update(2*second, false, true)
	echo(4*second, second, 10*time.Second)
	l.update(4*second, true, true)
	assert.False(t, l.held)
}

func TestALeaseThatRunsOutIsFollowedByABreak(t *testing.T) {
	l, echo := leaseOfTwo()
	echo(second, second, 0)
	l.update(second, true, true)
	end := second.Add(l.slack)
	l.update(end, true, true)
	require.False(t, l.held)

	echo(end, end, 0)
	l.update(end.Add(l.port.Interval-1), true, true)
	assert.False(t, l.held)
	l.update(end.Add(l.port.Interval), true, true)
	assert.True(t, l.held)
}

func TestTimestampsWrap(t *testing.T) {
	wrap := mono.Start.Add(1 << 32 * time.Millisecond)
	at, ok := sentAt(wrap.Add(5*time.Millisecond), 1<<32-3)
	assert.True(t, ok)
	assert.Equal(t, wrap.Add(-3*time.Millisecond), at)
	_, ok = sentAt(wrap, 1)
	assert.False(t, ok, "it is in the future")
}
