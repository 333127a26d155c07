package link

import "github.com/vigil-fd/vigil/internal/mono"

// This file is the part of liveness that evidence from the kernel bears on.

// pause is a silence that the neighbour's kernel has vouched for.
//
// Invariant: it is active only while the link is alive.
type pause struct {
	active    bool
	vouchedAt mono.Time // the kernel was there at this time or later
	admitted  bool      // the neighbour has since said that it had stalled
	endedAt   mono.Time // of the last pause; echoes of earlier packets show no round trip
}

// exited takes the link down on the kernel's word. The fast probes find out soon if that is wrong.
func (v *liveness) exited(now mono.Time) {
	v.markDown(now)
	v.claim = claimedExit
	v.probeFast(now)
}

// vouch notes that the neighbour's kernel has answered a question that was asked at the given time.
func (v *liveness) vouch(at mono.Time) {
	if !v.pause.active {
		v.pause.active, v.pause.admitted = true, false
	}
	v.pause.vouchedAt = at
}

// vouchedUntil is how long a pause can keep the link alive. The kernel's answers take the
// place of heartbeats, so a host that is lost during the pause is noticed as soon as any other.
func (v *liveness) vouchedUntil() mono.Time {
	return min(v.pause.vouchedAt.Add(v.timing.baseTimeout), v.heardAt.Add(v.timing.MaxPause))
}

// endPause reports whether the evidence was wrong. A process that was paused notices that
// by its timers, and says so. If it does not, the silence was the network's.
func (v *liveness) endPause(now mono.Time) (wrong bool) {
	v.pause.active, v.pause.endedAt = false, now
	v.claim = claimedPause
	return v.settleClaim(now, v.pause.admitted)
}

// claim is what the kernel had said of a neighbour, if that has yet to be checked.
type claim uint8

const (
	noClaim claim = iota
	claimedExit
	claimedPause
)

// settleClaim checks the claim against a neighbour that is heard again, and reports whether it was wrong.
func (v *liveness) settleClaim(now mono.Time, peerStalled bool) (wrong bool) {
	wrong = v.claim == claimedExit || (v.claim == claimedPause && !peerStalled)
	if wrong {
		v.credibility.WasWrong(now, v.timing.timeout)
	}
	v.claim = noClaim
	return wrong
}
