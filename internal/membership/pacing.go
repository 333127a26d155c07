package membership

import (
	"math"
	"time"

	"github.com/vigil-fd/vigil/internal/membership/table"
	"github.com/vigil-fd/vigil/internal/mono"
)

// This file decides how long a change waits before it is sent. Two rules apply, for two costs. The
// pacer saves bytes under heavy churn, and growth saves packets while many members join.

const (
	// The gap between flushes grows by minGap for each lightLoad bytes, about two full
	// packets, that a link has lately been given.
	lightLoad = 2048
	// The gap is at most this many minGaps: a tenth of an Interval.
	maxGaps = 10
	// The load halves in this many minGaps: a quarter of an Interval.
	loadHalfLife = 25
)

// pacer spaces a node's flushes. The update for one crash is small, and should travel at
// full speed. Under churn, such as a cold start, most changes are soon overtaken by others,
// and waiting saves sending them.
//
// Invariant: after the first flush, minGap <= gap <= maxGaps*minGap.
type pacer struct {
	minGap    time.Duration
	gap       time.Duration // after the last flush
	load      float64       // in bytes, at the last flush
	flushedAt mono.Time
}

// flushed notes a flush, and the most bytes that it gave any one link.
func (p *pacer) flushed(now mono.Time, bytes int) {
	p.load = p.loadAt(now) + float64(bytes)
	p.flushedAt, p.gap = now, p.gapFor(p.load)
}

// earliest returns the time before which no flush should run.
func (p *pacer) earliest() mono.Time { return p.flushedAt.Add(p.gap) }

// gapAt returns how long an update may now wait at this node.
func (p *pacer) gapAt(now mono.Time) time.Duration { return p.gapFor(p.loadAt(now)) }

func (p *pacer) loadAt(now mono.Time) float64 {
	halfLives := float64(now.Sub(p.flushedAt)) / float64(loadHalfLife*p.minGap)
	return p.load * math.Exp2(-halfLives)
}

func (p *pacer) gapFor(load float64) time.Duration {
	return p.minGap * time.Duration(min(1+load/lightLoad, maxGaps))
}

const (
	// The cluster is growing once new members have come in burstArrivals separate rebuilds, each
	// within Interval/arrivalsPerInterval of the last. One or two joins thus travel at full speed.
	burstArrivals       = 3
	arrivalsPerInterval = 4

	// Growth lasts this many intervals beyond the last of them. The overlay takes that long to
	// open the ring links and to drop those with the seeds, and each step changes routes.
	growthIntervals = 3

	// During growth, new members are passed on this often in an Interval. The wait is paid at
	// each hop, but the seeds keep the paths short. The overlay's debounce must be longer.
	memberBatchesPerInterval = 10
	// Mere changes of route are passed on this often in an Interval. They change no verdict.
	routeBatchesPerInterval = 3
	// During growth the hold-down is a whole Timeout, in which news of a detour must be able to cross
	// this many links. So no batch waits for longer than Timeout/detourRouteBatches.
	detourRouteBatches = 6
)

// growth paces the news of new members and routes while many members join, as in a cold start. Each join changes a few
// bytes of every table, and a packet and its acknowledgement add over a hundred. The pacer does
// not see that cost, and must not: the updates for a crash are as small and as many.
//
// News of a failure is never held back. A report, which reaches every node, stops the pacing for a Timeout,
// so the routes that decide a crash or a failed link travel as they do in a quiet cluster. A member
// that no report names does get a longer hold-down: see holdDown.lengthFor.
type growth struct {
	interval, timeout time.Duration
	// enabled says that the rings alone choose the links, so that all paths are short. Along a
	// chain of configured links, or round a single ring, the waits would add up.
	enabled bool
	// mixedReleases says that this node has seen the record of a node of vigil's first release. Those
	// send no report that would stop the pacing, and their hold-down does not allow for it.
	mixedReleases bool

	arrivals  int // rebuilds in a row that have brought new members in quick succession
	arrivedAt mono.Time
	until     mono.Time // the cluster is growing before this
	heldOff   mono.Time // nothing is paced before this, because of a report
	sentAt    mono.Time // the last flush that sent paced batches
}

// memberArrived notes that a member is trusted for the first time, and reports whether it is one of a burst.
func (g *growth) memberArrived(now mono.Time) (inBurst bool) {
	switch {
	case now.Sub(g.arrivedAt) > g.interval/arrivalsPerInterval:
		g.arrivals = 1
	case now > g.arrivedAt:
		g.arrivals++
	}
	g.arrivedAt = now
	inBurst = g.arrivals >= burstArrivals
	if inBurst {
		g.until = now.Add(growthIntervals * g.interval)
	}
	return inBurst
}

// holdOff stops the pacing for as long as the news of a failure takes to settle.
func (g *growth) holdOff(now mono.Time) { g.heldOff = now.Add(g.timeout) }

// paces reports whether batches with nothing urgent in them should now wait.
func (g *growth) paces(now mono.Time) bool {
	return g.enabled && !g.mixedReleases && g.heldOff <= now && now < g.until
}

// dueAt returns when a paced batch should be sent. hasMembers says that it has new members in it.
func (g *growth) dueAt(hasMembers bool) mono.Time {
	gap := g.interval / routeBatchesPerInterval
	if hasMembers {
		gap = g.interval / memberBatchesPerInterval
	}
	return min(g.sentAt.Add(min(gap, g.timeout/detourRouteBatches)), g.until)
}

// instanceArrived notes that a member has joined, or has started again after it was gone. While
// the overlay rearranges the links, that member gets a longer hold-down. In a burst, all members do.
func (m *machine[V]) instanceArrived(now mono.Time, slot table.Slot, isNewMember bool) {
	inBurst := false
	if isNewMember {
		inBurst = m.growth.memberArrived(now)
	}
	if m.growth.mixedReleases {
		return
	}
	settledAt := now.Add(growthIntervals * m.port.Interval)
	// A node that has just joined cannot tell whether it is the last of a burst.
	if inBurst || !m.join.inTouch {
		m.verdicts.holdDown.growthEnds = settledAt
	}
	if m.verdicts.holdDown.growthEnds < settledAt {
		m.verdicts.timers.restart(slot, newcomerTimer, settledAt)
	}
}

// metFirstRelease gives up, for good, all that this node does differently during growth.
func (m *machine[V]) metFirstRelease(now mono.Time) {
	m.stopPacing(now)
	m.growth.mixedReleases = true
	m.verdicts.holdDown.growthEnds = mono.Start
}

// stopPacing releases the batches that are being paced, and paces no others for a Timeout.
func (m *machine[V]) stopPacing(now mono.Time) {
	if m.growth.paces(now) {
		m.scheduleFlush(now)
	}
	m.growth.holdOff(now)
}
