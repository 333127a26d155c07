package impact

import (
	"sync"

	"github.com/vigil-fd/vigil"
)

// watch is one subscriber of a Gauge. A Detector does not lend out its Clock, so
// a watch runs on a subscription of its own, and inherits its contract.
type watch struct {
	gauge *Gauge
	f     func(Trust)
	last  *Trust // belongs to whoever is running

	mu      sync.Mutex
	cancel  func()
	ended   bool
	running bool // an old and a new subscription may overlap
	again   bool
}

// subscribe replaces the subscription. Any new one starts with the present
// state, which is also how a new policy reaches f.
func (w *watch) subscribe() {
	d := w.gauge.detector
	cancel := d.Subscribe(func(vigil.Event) { w.look() })
	if m, ok := d.(*Monitor); ok { // turning Stale is no Event
		events, trust := cancel, m.OnTrust(func(Trust) { w.look() })
		cancel = func() { events(); trust() }
	}
	if !knowsAnybody(d.View()) { // so no first event will come
		go w.look()
	}
	w.mu.Lock()
	if !w.ended {
		w.cancel, cancel = cancel, w.cancel
	}
	w.mu.Unlock()
	if cancel != nil {
		cancel()
	}
}

func knowsAnybody(view vigil.View) bool {
	for m := range view.All() {
		if m.Status != vigil.Unknown {
			return true
		}
	}
	return false
}

// look calls f if the verdict has changed.
func (w *watch) look() {
	w.mu.Lock()
	w.again = true
	if w.running {
		w.mu.Unlock()
		return
	}
	for w.running = true; w.again && !w.ended; {
		w.again = false
		w.mu.Unlock()
		if t := w.gauge.shared(); w.last == nil || !w.last.equal(t) {
			w.last = &t
			w.f(t.clone())
		}
		w.mu.Lock()
	}
	w.running = false
	w.mu.Unlock()
}

func (w *watch) end() {
	w.mu.Lock()
	cancel := w.cancel
	w.cancel, w.ended = nil, true
	w.mu.Unlock()
	if cancel != nil {
		cancel()
	}
}
