package link

import (
	"cmp"
	"slices"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/estimate"
	"github.com/vigil-fd/vigil/internal/mono"
)

// MaxRTT returns the longest round trip among the links that are up.
func (s *Set) MaxRTT() time.Duration {
	var longest time.Duration
	for _, l := range s.index.all {
		if l.Up() {
			longest = max(longest, l.RTT())
		}
	}
	return longest
}

// MinLatestRTT returns the least that an answer has just taken on any link. If even
// that is long, this node or the whole network is slow.
func (s *Set) MinLatestRTT() time.Duration {
	var common estimate.CommonLag
	for _, l := range s.index.all {
		if latest := l.liveness.rtt.Latest(); latest > 0 {
			common.Add(latest)
		}
	}
	return min(common.Lag(), abandonAfter*s.baseTimeout)
}

// SlowLinks counts the links on which packets come, but that are not up, or whose round
// trip takes more than half of the base timeout.
func (s *Set) SlowLinks(now mono.Time) (n int) {
	for _, l := range s.index.all {
		slow := !l.Up() || l.liveness.rtt.Latest() > s.baseTimeout/2
		if slow && l.RecentlyHeard(now) {
			n++
		}
	}
	return n
}

// Report fills in the links, the targets that have none, and the lag that all links share.
func (s *Set) Report(now mono.Time, stats *vigil.Stats) {
	var common estimate.CommonLag
	for _, l := range s.index.all {
		stats.Links = append(stats.Links, l.stats())
		latest := l.liveness.rtt.Latest()
		inOutage := now.Sub(l.liveness.peer.at) >= outageFactor*s.baseTimeout
		if latest > 0 && !inOutage {
			common.Add(latest - s.bestRTT)
		}
	}
	stats.Lag = max(stats.Lag, common.Lag())

	for _, t := range s.dialer.targets {
		if !s.hasLinkFor(t) {
			stats.Links = append(stats.Links, vigil.LinkStats{Peer: t.Peer, Timeout: s.baseTimeout + s.Hold})
		}
	}
	slices.SortStableFunc(stats.Links, func(a, b vigil.LinkStats) int { return cmp.Compare(a.ID, b.ID) })
	stats.Links = slices.CompactFunc(stats.Links, func(a, b vigil.LinkStats) bool { return a.ID == b.ID && a.ID != "" })
}

// presentLag returns by how much the round trips have grown, on the links whose packets still come.
func (s *Set) presentLag(now mono.Time) (common estimate.CommonLag) {
	for _, l := range s.index.all {
		if latest := l.liveness.rtt.Latest(); latest > 0 && l.RecentlyHeard(now) {
			common.Add(latest - s.bestRTT)
		}
	}
	return common
}

// hasLinkFor reports whether t has led to a link, or back to this node.
func (s *Set) hasLinkFor(t *Target) bool {
	linked := func(p vigil.Peer) bool { return s.To(p.ID) != nil }
	return linked(t.Peer) || slices.ContainsFunc(t.Endpoints(), linked) || t.Reaches(s.port.ID)
}
