package vigiltest

import (
	"sort"
	"sync"
	"time"

	"github.com/vigil-fd/vigil"
)

// Record keeps every verdict from now on, for Quality, Timeline and WriteSVG. It
// costs 24 bytes for each pair of nodes and for each later change of a verdict,
// so leave it off in clusters of thousands.
func (c *Cluster[D]) Record() {
	if c.history != nil {
		return
	}
	c.history = &history{now: c.Now, numbers: make(map[vigil.ID]int)}
	c.recordTruth() // numbers the nodes in the topology's order
	for _, id := range c.Running() {
		c.history.follow(id, c.running[id])
	}
	c.recordTruth()
	c.watch(c.recordTruth)
}

func (c *Cluster[D]) recordTruth() {
	if c.history != nil {
		c.history.noteTruth(c.Topology.Nodes, c.Components())
	}
}

// history is what each node believed, and what was true. It knows nodes by number.
type history struct {
	now func() time.Duration

	mu        sync.Mutex // in a bubble, each subscriber has its own goroutine
	ids       []vigil.ID
	numbers   map[vigil.ID]int
	instances []int32     // by node: how often it has started
	verdicts  [][]verdict // by observer, in order of time
	truths    []truth     // in order of time, one for each instant at most
}

type verdict struct {
	at       time.Duration
	subject  int32
	instance int32 // the observer's
	status   vigil.Status
}

// truth holds from its instant until the next one's.
type truth struct {
	at     time.Duration
	places []place // by node
}

// place is where a node stands. It is zero for one that is down.
type place struct{ component, instance int32 }

func (t truth) place(node int) place {
	if node < len(t.places) {
		return t.places[node]
	}
	return place{}
}

func (t truth) connects(a, b int) bool {
	return t.place(a).component != 0 && t.place(a).component == t.place(b).component
}

func (h *history) truthAt(at time.Duration) truth {
	next := sort.Search(len(h.truths), func(i int) bool { return h.truths[i].at > at })
	return h.truths[max(next-1, 0)]
}

// number returns a node's number. The lock is held.
func (h *history) number(id vigil.ID) int {
	number, ok := h.numbers[id]
	if !ok {
		number = len(h.ids)
		h.numbers[id], h.ids = number, append(h.ids, id)
		h.instances, h.verdicts = append(h.instances, 0), append(h.verdicts, nil)
	}
	return number
}

// follow records the verdicts of a new instance of a node.
func (h *history) follow(id vigil.ID, d vigil.Detector) {
	h.mu.Lock()
	observer := h.number(id)
	h.instances[observer]++
	instance := h.instances[observer]
	h.mu.Unlock()

	d.Subscribe(func(e vigil.Event) {
		if e.ID == id || e.Status == e.Was {
			return
		}
		if shown, _ := d.View().Member(e.ID); e.Proven && shown.Epoch != e.Epoch {
			return // it is about an instance that a restart has replaced
		}
		at := h.now()
		h.mu.Lock()
		defer h.mu.Unlock()
		subject := h.number(e.ID)
		h.verdicts[observer] = append(h.verdicts[observer], verdict{at, int32(subject), instance, e.Status})
	})
}

func (h *history) noteTruth(nodes []vigil.ID, components [][]vigil.ID) {
	t := truth{at: h.now()}
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, id := range nodes {
		h.number(id)
	}
	t.places = make([]place, len(h.ids))
	for i, component := range components {
		for _, id := range component {
			node := h.numbers[id]
			t.places[node] = place{int32(i + 1), h.instances[node]}
		}
	}
	if last := len(h.truths) - 1; last >= 0 && h.truths[last].at == t.at {
		h.truths = h.truths[:last]
	}
	h.truths = append(h.truths, t)
}

// span is a stretch of one instance of an observer in which neither its verdict on a
// subject nor the truth about that subject changed.
type span struct {
	from, to  time.Duration
	instance  int32
	status    vigil.Status
	connected bool
}

func (s span) trusted() bool { return s.status == vigil.Trusted }

// eachPair calls f with the spans of each observer and subject, up to now. f must not keep them.
func (h *history) eachPair(f func(observer, subject int, spans []span)) {
	end := h.now()
	h.mu.Lock()
	defer h.mu.Unlock()
	bySubject := make([][]verdict, len(h.ids))
	var spans []span
	for observer, verdicts := range h.verdicts {
		for _, v := range verdicts {
			bySubject[v.subject] = append(bySubject[v.subject], v)
		}
		for subject, verdicts := range bySubject {
			if subject != observer {
				spans = h.appendSpans(spans[:0], observer, subject, verdicts, end)
				f(observer, subject, spans)
			}
			bySubject[subject] = verdicts[:0]
		}
	}
}

// appendSpans merges a pair's verdicts with the truth. At one instant, the truth changes first.
func (h *history) appendSpans(spans []span, observer, subject int, verdicts []verdict, end time.Duration) []span {
	var s span // the open one; its instance is 0 while the observer is down
	begin := func(next span) {
		if next.instance == s.instance && next.status == s.status && next.connected == s.connected {
			return
		}
		// A new subscriber hears the present state at once, so it was never Unknown.
		s.to = next.from
		neverUnknown := s.status == vigil.Unknown && s.from >= s.to
		if s.instance != 0 && !neverUnknown {
			spans = append(spans, s)
		}
		s = next
	}
	for i, t := range h.truths {
		next := span{from: t.at, instance: t.place(observer).instance, connected: t.connects(observer, subject)}
		if next.instance == s.instance {
			next.status = s.status
		}
		begin(next)
		isLast := i+1 == len(h.truths)
		for len(verdicts) > 0 && (isLast || verdicts[0].at < h.truths[i+1].at) {
			if v := verdicts[0]; v.instance == s.instance {
				begin(span{from: v.at, instance: s.instance, status: v.status, connected: s.connected})
			}
			verdicts = verdicts[1:]
		}
	}
	begin(span{from: end})
	return spans
}
