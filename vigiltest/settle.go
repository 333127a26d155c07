package vigiltest

import (
	"time"

	"github.com/vigil-fd/vigil"
)

// Settle checks strong completeness and eventual strong accuracy. It runs until
// the verdicts have been [Cluster.Exact] without a break for lasting, and fails
// the test unless that stretch begins within the given time. It returns how long
// that took. With within at 0, the verdicts must be exact already.
//
// It looks after every packet and timer, so it misses no lapse, however short.
func (c *Cluster[D]) Settle(within, lasting time.Duration) time.Duration {
	c.t.Helper()
	w := &exactWatch[D]{cluster: c}
	return c.director().await("the verdicts", within, lasting, w.check, c.withAdvice)
}

// Eventually is like Settle for a condition of your own, which holds while check
// returns nil. check is called after every packet and timer, and must change nothing.
func (c *Cluster[D]) Eventually(within, lasting time.Duration, check func() error) time.Duration {
	c.t.Helper()
	return c.director().eventually(within, lasting, check)
}

func (d director) eventually(within, lasting time.Duration, check func() error) time.Duration {
	d.t.Helper()
	asItIs := func(err error) error { return err }
	return d.await("the condition", within, lasting, func(*machine) error { return check() }, asItIs)
}

// await is told by check, after a task on a machine, what is wrong. A nil machine asks for
// a full look. explain is called only with the error that fails the test.
func (d director) await(what string, within, lasting time.Duration, check func(*machine) error, explain func(error) error) time.Duration {
	d.t.Helper()
	start := d.Now()
	deadline := later(start, within)
	wrong := check(nil)
	since, lapses := start, 0 // since when nothing has been wrong
	for {
		end := deadline
		if wrong == nil {
			end = later(since, lasting)
		}
		on, more := d.step(end)
		was := wrong
		wrong = check(on)
		switch {
		case wrong == nil && was != nil:
			since = d.Now()
		case wrong == nil && !more:
			return since - start
		case wrong != nil && was == nil:
			lapses++
			if d.Now() > deadline {
				d.t.Fatalf("%s held for %v and not for %v (lapse %d since %v): at %v, %v",
					what, d.Now()-since, lasting, lapses, start, d.Now(), explain(wrong))
				return within
			}
		case wrong != nil && !more:
			d.t.Fatalf("%s did not settle within %v (%d lapses): at %v, %v", what, within, lapses, d.Now(), explain(wrong))
			return within
		}
	}
}

// exactWatch keeps Exact up to date at the cost of one comparison for most tasks:
// a task changes the verdicts of its own machine only, and a new verdict is a new View.
type exactWatch[D vigil.Detector] struct {
	cluster    *Cluster[D]
	changes    uint64 // the network's, at the last full look
	nodes      map[vigil.ID]*watchedNode
	wrong      int
	firstWrong *watchedNode
	order      []*watchedNode
}

type watchedNode struct {
	id        vigil.ID
	detector  vigil.Detector
	component []vigil.ID
	view      vigil.View
	err       error
}

func (w *exactWatch[D]) check(on *machine) error {
	if changes := w.cluster.changeCount(); on == nil || changes != w.changes {
		w.changes = changes
		w.lookAtAll()
	} else if n := w.nodes[on.id]; n != nil && n.detector.View() != n.view {
		w.look(n)
	}
	if w.wrong == 0 {
		return nil
	}
	for i := 0; w.firstWrong == nil || w.firstWrong.err == nil; i++ {
		w.firstWrong = w.order[i]
	}
	return w.firstWrong.err
}

func (w *exactWatch[D]) lookAtAll() {
	w.nodes, w.order, w.wrong, w.firstWrong = make(map[vigil.ID]*watchedNode), nil, 0, nil
	for _, component := range w.cluster.Components() {
		for _, id := range component {
			n := &watchedNode{id: id, detector: w.cluster.running[id], component: component}
			w.nodes[id], w.order = n, append(w.order, n)
			w.look(n)
		}
	}
}

func (w *exactWatch[D]) look(n *watchedNode) {
	if n.err != nil {
		w.wrong--
	}
	n.view = n.detector.View()
	n.err = exact(n.id, n.detector, n.component)
	if n.err != nil {
		w.wrong++
	}
}
