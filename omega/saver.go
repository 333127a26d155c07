package omega

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/problem"
)

// startLimit is how long Start gives the Store. A network volume can take a minute to attach.
const startLimit = 2 * time.Minute

// beginInstance returns the state of a new instance, once it is saved. A nil store is always empty.
func beginInstance(store Store, id vigil.ID) (state, error) {
	if store == nil {
		return state{}.restarted(), nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), startLimit)
	defer cancel()
	record, err := store.Load(ctx)
	if err != nil {
		return state{}, fmt.Errorf("Options.Store cannot load: %w", err)
	}
	s, err := decodeState(record)
	if err != nil {
		return state{}, fmt.Errorf("Options.Store cannot be used: %w", err)
	}
	s = s.takenBy(id).restarted()
	if err := store.Save(ctx, s.encode()); err != nil {
		return state{}, fmt.Errorf("Options.Store cannot save the new incarnation: %w", err)
	}
	return s, nil
}

// saver runs the later saves, one at a time and off the node's lock, so that a slow disk
// delays no heartbeat.
type saver struct {
	store Store
	node  *engine.Node
	clock vigil.Clock

	// The node's lock guards these, and only a step of the machine changes them.
	timer   vigil.Timer // not nil while a save is due or running
	began   mono.Time
	failure error // of the last save

	ctx    context.Context // ends with close
	cancel context.CancelFunc
	saving sync.Mutex // held around Store.Save, so that close can wait for it
}

func newSaver(store Store, n *engine.Node) *saver {
	s := &saver{store: store, node: n, clock: n.Config().Clock}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	return s
}

// due reports whether to begin a save, given whether the state has changed since the
// last. A save that failed is tried again once a Timeout, and no more often.
func (s *saver) due(now mono.Time, changed bool) bool {
	switch {
	case s.store == nil || s.timer != nil:
		return false
	case s.failure != nil:
		return now.Sub(s.began) >= s.node.Port().Timeout
	}
	return changed
}

// begin has the Clock run the save, which keeps a simulation on one goroutine.
func (s *saver) begin(now mono.Time, st state) {
	record := st.encode()
	s.began = now
	s.timer = s.clock.AfterFunc(0, func() {
		err := s.save(record)
		s.node.Do(func(mono.Time) { s.finish(err) })
	})
}

func (s *saver) save(record []byte) error {
	s.saving.Lock()
	defer s.saving.Unlock()
	if err := s.ctx.Err(); err != nil {
		return err // close has stopped waiting, and the application may have closed the Store
	}
	return s.store.Save(s.ctx, record)
}

func (s *saver) finish(err error) {
	s.timer, s.failure = nil, err
	port := s.node.Port()
	port.Clear(problem.SaveHangs, "")
	if err == nil {
		port.Clear(problem.SaveFailed, "")
		return
	}
	port.Stats.SaveErrors++
	port.Raise(problem.SaveFailed, "", err.Error())
}

// hangs reports whether a save has been in flight for longer than patience.
func (s *saver) hangs(now mono.Time, patience time.Duration) bool {
	return s.timer != nil && now.Sub(s.began) > patience
}

// failureAt says why the state is not saved, or returns "" if it is.
func (s *saver) failureAt(now mono.Time) string {
	inFlight := s.timer != nil && s.ctx.Err() == nil
	took := now.Sub(s.began)
	switch {
	case inFlight && took > s.node.Port().Timeout:
		return fmt.Sprintf("Store.Save has not returned in %v", took.Round(time.Millisecond))
	case s.failure != nil:
		return s.failure.Error()
	}
	return ""
}

// close cancels the save in flight and waits for it. The node is closed already, so no other begins.
func (s *saver) close() {
	s.cancel()
	var timer vigil.Timer
	s.node.Read(func() { timer = s.timer })
	if timer != nil {
		timer.Stop()
	}
	s.saving.Lock()
	defer s.saving.Unlock()
}
