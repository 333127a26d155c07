package evidence

import "time"

const (
	patienceShare      = 4
	patienceRoundTrips = 2
)

// Patience returns how long a peer has to answer, once it is asked because of evidence of an exit
// that is not proven. That is a quarter of Timeout, unless the path is too slow for an answer by then.
func Patience(timeout, roundTrip time.Duration) time.Duration {
	return max(timeout/patienceShare, patienceRoundTrips*roundTrip)
}
