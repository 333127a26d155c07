package lease

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/lease/internal/safety"
)

// maxHungCalls bounds the goroutines that a store can keep by ignoring its context.
const maxHungCalls = 16

var (
	errHungCalls = fmt.Errorf("%d earlier calls have ignored the end of their context, and have not returned", maxHungCalls)
	errNoVersion = errors.New("the store accepted a write, and gave it no new version")
)

// call is a call to the store that is under way.
type call struct {
	cancel  context.CancelFunc
	timeout vigil.Timer
}

// startCall makes a call in a goroutine of its own. The machine hears of its
// reply or of its timeout, whichever comes first.
func (m *Manager) startCall(request safety.Call, timeout time.Duration) {
	c := new(call)
	finish := func(reply safety.Reply, err error) {
		m.step(func() {
			if m.call != c {
				return
			}
			m.endCall()
			if reply.Outcome == safety.Failed {
				m.counters.Failures++
			}
			m.machine.Replied(reply, err)
		})
	}
	var ctx context.Context
	ctx, c.cancel = m.callContext(timeout)
	c.timeout = m.opts.Clock.AfterFunc(timeout, func() {
		finish(safety.Reply{Outcome: safety.Failed}, fmt.Errorf("no reply within %v: %w", timeout, context.DeadlineExceeded))
	})
	m.call = c
	m.counters.Calls++
	go func() { finish(m.callStore(ctx, request)) }()
}

// callContext gives the context a deadline only with the system's clock, since a store would misread that of another.
func (m *Manager) callContext(timeout time.Duration) (context.Context, context.CancelFunc) {
	if _, ok := m.opts.Clock.(engine.SystemClock); ok {
		return context.WithTimeout(context.Background(), timeout)
	}
	return context.WithCancel(context.Background())
}

func (m *Manager) endCall() {
	if m.call != nil {
		m.call.cancel()
		m.call.timeout.Stop()
		m.call = nil
	}
}

func (m *Manager) callStore(ctx context.Context, request safety.Call) (reply safety.Reply, err error) {
	select {
	case m.callSlots <- struct{}{}:
		defer func() { <-m.callSlots }()
	default:
		return safety.Reply{Outcome: safety.Failed}, errHungCalls
	}

	switch request.Op {
	case safety.Get:
		var r Record
		r, err = m.store.Get(ctx, request.Key)
		reply.Records = []safety.Record{{Key: request.Key, Version: r.Version, Value: r.Value}}
	case safety.List:
		var records []Record
		records, err = m.store.List(ctx, request.Key)
		for _, r := range records {
			reply.Records = append(reply.Records, safety.Record(r))
		}
	case safety.Swap:
		reply.Version, err = m.store.Swap(ctx, Record(request.Record))
		if err == nil && request.Value != nil && (reply.Version == "" || reply.Version == request.Version) {
			err = errNoVersion
		}
	}

	switch {
	case err == nil:
		return reply, nil
	case request.Op == safety.Swap && errors.Is(err, ErrConflict):
		return safety.Reply{Outcome: safety.Conflict}, err
	default:
		return safety.Reply{Outcome: safety.Failed}, err
	}
}
