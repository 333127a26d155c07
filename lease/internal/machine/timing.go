package machine

import "time"

// timing holds the periods that follow from the TTL. At the default of 10 s a quiet process
// makes 1.9 calls a second: 0.4 renewals, one poll, and 0.5 looks at a session.
type timing struct {
	// renewEvery leaves room for an outage of half a TTL that begins just before
	// a renewal, and then for 0.15 of a TTL in which to try again.
	renewEvery time.Duration

	// pollEvery is how late a process may hear of a planned move that its detector does not show.
	pollEvery time.Duration

	// eagerPollEvery applies while shards are likely to come this way. With the other
	// chores, it stays under the five calls a second that client-go allows.
	eagerPollEvery time.Duration

	// watchEvery is how late a process may see the last renewal of a lost host. With one
	// poll more, until others hear of their new shards, that makes TTL + 3 s.
	watchEvery time.Duration

	// A call may take half of what remains of the session, within these bounds,
	// so that one that hangs leaves time for another.
	shortestCall, longestCall time.Duration

	// A chore that fails is tried again after a wait that doubles within these bounds.
	// A renewal or a Close cannot wait so long, since its time runs out.
	firstRetry, lastRetry, lastRenewalRetry time.Duration

	// listAgainAfter is how long records are read one at a time after a List has failed.
	// It is longer than lastRetry, so that some of those reads are made.
	listAgainAfter time.Duration

	// gatherReturns is how long a shard whose work has returned waits for others, so that one write gives them all up.
	gatherReturns time.Duration

	// unhealthyDrain is the longest wait for the work of an unhealthy process, which may be deadlocked.
	unhealthyDrain time.Duration

	// closeWithin is how long Close tries to tell the store, after the work has ended.
	closeWithin time.Duration
}

func timingFor(ttl time.Duration) timing {
	poll := min(time.Second, ttl/4)
	return timing{
		renewEvery:     ttl / 4,
		pollEvery:      poll,
		eagerPollEvery: poll / 3,
		watchEvery:     2 * poll,
		shortestCall:   ttl / 50, longestCall: ttl / 4,
		firstRetry: poll / 10, lastRetry: 2 * poll, lastRenewalRetry: poll / 2,
		listAgainAfter: 4 * poll,
		gatherReturns:  poll / 200,
		unhealthyDrain: ttl / 5,
		closeWithin:    ttl / 2,
	}
}

// doubled returns first, doubled the given number of times, and at most limit.
func doubled(first time.Duration, times int, limit time.Duration) time.Duration {
	for ; times > 0 && first < limit; times-- {
		first *= 2
	}
	return min(first, limit)
}
