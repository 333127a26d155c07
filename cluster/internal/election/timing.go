package election

import "time"

// timing is every duration of the election. All follow from Interval and Timeout, which are 1 s and 2 s by default.
type timing struct {
	// listenFirst is how long a seed listens before it bootstraps a group. The members of a running
	// cluster dial a missing seed at least once in four Intervals, which is two Timeouts.
	listenFirst time.Duration
	// settle is how long a change is left to spread before a node acts on it for good: before the
	// leader changes the voters, or before a group is given up.
	settle time.Duration
	// stagger spreads the moments at which nodes would bootstrap a group, so that the first is heard in time.
	stagger time.Duration

	// checkAfter is how long a link may be degraded before that calls for a quorum check. A link is degraded
	// after 0.6 Timeouts of silence, so this is about when one with the base timeout fails.
	checkAfter time.Duration
	// lease is the least time that a leader has to answer a quorum check. A cut may come just before a
	// heartbeat is due, so the successor can be elected a Timeout less an Interval after it: 0.5
	// Timeouts. After a one-way cut the leader's end is degraded an Interval later than usual, so
	// the request can take 0.6 + 0.5 + 0.25, or about 1.4. The two then overlap for 1.4 + 0.75 − 0.5
	// Timeouts, which leaves some of the permitted 2 for the request to travel.
	lease time.Duration
	// pauseGrace is how long a member that is shown as paused still counts. A pause shows after
	// about a quarter of a Timeout, so a paused leader is replaced about as soon as a lost one.
	pauseGrace time.Duration

	// A candidate whose campaign was outbid waits challengerRetry before the next, and the
	// incumbent only incumbentRetry. So a node with a mistaken view cannot keep the leader from winning.
	challengerRetry, incumbentRetry time.Duration

	// A node is the witness of an exit if it heard the instance within inTouchFor, which is a little
	// more than the time between heartbeats, and if the proof comes within proofDelay of the link's going down.
	inTouchFor, proofDelay time.Duration
	// catchUp is how long a committed change of the voters waits for one that does not acknowledge it. By then
	// a witness either has the entry, or has been out of touch for longer than inTouchFor.
	catchUp time.Duration
	// linger is how long a voter may still take itself to be in touch after it has been suspected.
	// A suspicion can come as soon as a Timeout less an Interval after a cut.
	linger time.Duration

	// turn is how long each candidate leaves to those before it in the order of succession.
	turn time.Duration
	// resignedFor is how long a node that has resigned is passed over.
	resignedFor time.Duration

	// validFor is how long a term stays valid after its leader last ran. A neighbour times the leader
	// out 0.9 Timeouts after its last heartbeat, which may have come an Interval before the pause.
	validFor time.Duration

	// keepObsolete is how long a group that has lost to another, or the leave of a former voter, is kept.
	keepObsolete time.Duration
	// reportAfter is how long there may be no leader before that is a problem.
	reportAfter time.Duration
}

func newTiming(interval, timeout time.Duration) timing {
	inTouchFor, proofDelay := interval+timeout/8, timeout/8
	return timing{
		listenFirst:     3 * timeout,
		settle:          timeout / 4,
		stagger:         timeout / 2,
		checkAfter:      timeout / 4,
		lease:           timeout * 3 / 4,
		pauseGrace:      timeout * 7 / 10,
		challengerRetry: timeout / 2,
		incumbentRetry:  timeout / 32,
		inTouchFor:      inTouchFor,
		proofDelay:      proofDelay,
		catchUp:         inTouchFor + timeout/4,
		linger:          max(inTouchFor-(timeout-interval), proofDelay),
		turn:            timeout / 4,
		resignedFor:     30 * timeout,
		validFor:        max(timeout*9/10-interval, timeout/16),
		keepObsolete:    5 * timeout,
		reportAfter:     timeout,
	}
}
