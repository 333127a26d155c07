package overlay

import (
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/membership/link"
	"github.com/vigil-fd/vigil/internal/mono"
)

const (
	// maxSeeds bounds the seeds, and the endpoints that they resolve to.
	maxSeeds = 1024

	// A node that has joined, and still misses a seed or a member, makes an attempt at least
	// once in this many intervals. That is how long a healed partition can go unnoticed.
	repairIntervals = 4
	// A node that misses nobody makes an attempt this seldom, only to resolve its seeds again.
	idleIntervals = 30
	// Once joined, a node sends dead seeds no more than this many hellos an Interval, on average.
	hellosPerInterval = 4

	// One live seed is enough, the list may name every node, and each seed that answers costs two
	// whole tables. So a node that starts tries firstFanOut seeds. Later attempts try at least
	// minFanOut, and each that finds nobody multiplies the number by fanOutGrowth.
	firstFanOut  = 1
	minFanOut    = 2
	fanOutGrowth = 4

	// maxSuspects is the most suspected members that one attempt tries.
	maxSuspects = 8
)

// repair finds the rest of the cluster, at the start and after a partition. In each
// attempt it sends hellos to the seeds that are not trusted, and to a few suspected members.
// A trusted seed is left alone, so seeds do not become hubs.
type repair struct {
	port  *engine.Port
	links *link.Set
	rings *rings
	seeds seeds

	suspects map[vigil.ID]bool // those that the last attempt tried
	found    []vigil.Peer      // untrusted nodes that have answered since the last plan

	nextAt, lastAt mono.Time     // of the attempts
	backoff        time.Duration // between the last attempt and the next, before jitter
	fanOut         int           // how many seeds the last attempt could try
}

func (r *repair) trusts(id vigil.ID) bool { return r.port.Member(id).Status == vigil.Trusted }

func (r *repair) alone() bool { return r.rings.trusted == 0 }

// memberLost ends an idle wait, since the member may be behind a partition.
func (r *repair) memberLost(now mono.Time) {
	idle := r.nextAt > now.Add(repairIntervals*r.port.Interval)
	if idle {
		r.nextAt = now.Add(r.jittered(r.port.Interval))
	}
}

// answered notes who has been heard at an address, and reports whether repair had asked for that.
func (r *repair) answered(now mono.Time, peer vigil.Peer) bool {
	isSeed := r.seeds.answered(now, peer)
	if !isSeed && !r.suspects[peer.ID] {
		return false
	}
	if !r.trusts(peer.ID) && len(r.found) < maxSeeds {
		r.found = append(r.found, peer)
		r.fanOut = 0
	}
	return true
}

func (r *repair) takeFound() []vigil.Peer {
	found := r.found
	r.found = nil
	return found
}

// attempt sends one set of hellos, and schedules the next. An overloaded node puts it off, but not for ever.
func (r *repair) attempt(now mono.Time, overloaded bool) {
	interval := r.port.Interval
	if overloaded && now.Sub(r.lastAt) < idleIntervals*interval {
		r.nextAt = now.Add(r.jittered(interval))
		return
	}
	missingSeeds := r.trySeeds(now)
	r.trySuspects(now)
	r.backoff = r.nextBackoff(missingSeeds)
	recheckAt := r.seeds.recheck(now)
	r.nextAt, r.lastAt = min(now.Add(r.jittered(r.backoff)), recheckAt), now
	r.seeds.reportSilent(now)
}

func (r *repair) nextBackoff(missingSeeds int) time.Duration {
	interval := r.port.Interval
	// It doubles from the time that a handshake may take.
	doubled := max(2*r.backoff, interval/8, 4*r.links.MinLatestRTT())
	switch {
	case r.alone():
		return min(doubled, interval)
	case r.seeds.anyUnheard() && r.lastAt.Sub(mono.Start) < 2*r.links.WarnAfter:
		return min(doubled, interval) // so that a silent seed is reported promptly
	case missingSeeds == 0 && r.rings.suspected == 0:
		return idleIntervals * interval
	}
	return min(doubled, interval*time.Duration(max(repairIntervals, missingSeeds/hellosPerInterval)))
}

// jittered returns between half of d and d, so that nodes do not act in step.
func (r *repair) jittered(d time.Duration) time.Duration {
	return d - time.Duration(r.port.Random.Int64N(int64(d/2)+1))
}

// trySeeds sends hellos to some of the seeds' endpoints that are missing, and returns how many are.
func (r *repair) trySeeds(now mono.Time) int {
	if gained := r.seeds.refresh(now); gained {
		// A name that stands for all nodes gains an endpoint with each join, mostly after the tables have brought that member.
		for _, m := range r.rings.members {
			if m.status == vigil.Trusted {
				r.seeds.recognise(r.port.Member(m.id))
			}
		}
	}
	var missing []vigil.Addr
	for _, addr := range r.seeds.addrs {
		if r.isMissing(now, r.seeds.endpoints[addr]) {
			missing = append(missing, addr)
		}
	}

	r.fanOut = min(max(fanOutGrowth*r.fanOut, minFanOut), maxSeeds)
	// A seed keeps the larger number, since it may pick itself, and the others join through it.
	if isFirst := r.backoff == 0; isFirst && !r.seeds.includeSelf() {
		r.fanOut = firstFanOut
	}
	r.port.Random.Shuffle(len(missing), func(i, j int) { missing[i], missing[j] = missing[j], missing[i] })
	r.fanOut = min(r.fanOut, len(missing)) // attempts on a name that was still empty have not failed
	for _, addr := range missing[:r.fanOut] {
		r.try(now, addr)
	}
	return len(missing)
}

// try sends a hello to an endpoint. A link costs two whole tables, so a node that is in touch
// with others first makes sure that the endpoint does not belong to its own part of the cluster.
func (r *repair) try(now mono.Time, addr vigil.Addr) {
	e := r.seeds.endpoints[addr]
	switch {
	case r.alone() || e.node != "":
		r.links.SendHello(now, vigil.Peer{Addr: addr})
	case e.listedAt == now:
		return // it is most likely a newcomer, which the tables will bring before the next attempt
	default:
		r.links.Ask(now, addr) // it may be a trusted member that publishes another address
	}
	e.hellos++
}

// isMissing reports whether an endpoint of a seed needs a hello.
func (r *repair) isMissing(now mono.Time, e *endpoint) bool {
	if e.node == r.port.ID {
		return r.alone() && e.selfAnswers < selfAnswersNeeded
	}
	if l := r.links.To(e.node); l != nil && l.RecentlyHeard(now) {
		return false
	}
	return !r.trusts(e.node) || r.alone()
}

// trySuspects sends hellos to suspected members at random. The smaller this node's side is,
// the more it tries, so that the side as a whole tries each about once an Interval.
func (r *repair) trySuspects(now mono.Time) {
	r.suspects = nil
	suspected := r.rings.suspected
	if suspected == 0 {
		return
	}
	elapsed := min(now.Sub(r.lastAt), repairIntervals*r.port.Interval)
	intervals := float64(elapsed) / float64(r.port.Interval)
	share := min(intervals*float64(suspected)/float64(r.rings.trusted+1), maxSuspects)
	count := int(share + r.port.Random.Float64()) // rounded at random, so that a small share still gets its turn
	for range min(count, suspected) {
		id := r.rings.suspect(r.port.Random.IntN(suspected))
		if r.suspects == nil {
			r.suspects = make(map[vigil.ID]bool)
		}
		r.suspects[id] = true
		for _, addr := range r.port.Resolve(r.port.Member(id).Addr) {
			r.links.SendHello(now, vigil.Peer{ID: id, Addr: addr})
		}
	}
}
