package vigiltest

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/term"
)

// FakeElector is a [Fake] and a [vigil.Elector]. A unit test chooses its leader with
// [FakeElector.Elect]. Its other methods behave as those of omega's Detector do,
// and as in package cluster, Lead gives the work a [vigil.Term]. The tokens count from 1.
//
// Resign and SetEligible are planned hand-overs: the work's context ends with [vigil.ErrHandover], and
// its term stays valid until it returns. Elect and Close end a term at once, with [vigil.ErrDeposed].
type FakeElector struct {
	*Fake
	self    vigil.ID
	changes *engine.Feed[vigil.ID]

	// These are guarded by the node's lock.
	ranking    []vigil.ID // best first; it keeps this node while that is ineligible
	ineligible bool
	term       *fakeTerm     // the latest, or nil
	changed    chan struct{} // closed and replaced at each change of leader
}

// fakeTerm is a term, and the work that runs in it.
type fakeTerm struct {
	term.Term
	working map[*context.CancelCauseFunc]bool
	closed  bool // no more work may start
}

// close cancels the work. The term ends too, unless it is being handed over and work still runs.
func (t *fakeTerm) close(cause error) {
	t.closed = true
	if !errors.Is(cause, vigil.ErrHandover) || len(t.working) == 0 {
		t.End()
	}
	for cancel := range t.working {
		(*cancel)(cause)
	}
}

var _ vigil.Elector = (*FakeElector)(nil)

// NewFakeElector returns a FakeElector that names no leader. The arguments are those of [NewFake].
func NewFakeElector(self vigil.ID, clock vigil.Clock) *FakeElector {
	f := NewFake(self, clock)
	return &FakeElector{Fake: f, self: self, changes: engine.NewFeed(f.clock, engine.Latest[vigil.ID]), changed: make(chan struct{})}
}

// Elect makes the first candidate the leader, and the others its successors in
// that order. With none, nobody leads. The members' statuses stay as they are.
func (f *FakeElector) Elect(candidates ...vigil.ID) {
	f.reelect(vigil.ErrDeposed, func() { f.ranking = slices.Clone(candidates) })
}

// Resign moves this node behind the other candidates, if it leads.
func (f *FakeElector) Resign() {
	f.reelect(vigil.ErrHandover, func() {
		if f.leader() == f.self {
			f.ranking = append(f.ranking[1:], f.self)
		}
	})
}

// SetEligible says whether this node counts among the candidates that Elect gave, as it does at first.
func (f *FakeElector) SetEligible(eligible bool) {
	f.reelect(vigil.ErrHandover, func() { f.ineligible = !eligible })
}

// reelect makes a change, and announces the new leader if there is one. If this
// node does not lead afterwards, its work ends with the given cause.
func (f *FakeElector) reelect(cause error, change func()) {
	f.node.Do(func(mono.Time) {
		was := f.leader()
		change()
		leader := f.leader()
		if leader != f.self && f.term != nil {
			f.term.close(cause)
		}
		if leader == was {
			return
		}
		if leader == f.self {
			f.beginTerm()
		}
		f.changes.Publish(leader)
		close(f.changed)
		f.changed = make(chan struct{})
	})
}

func (f *FakeElector) beginTerm() {
	token := int64(1)
	if f.term != nil {
		f.term.close(vigil.ErrDeposed) // its work may still be winding down
		token += f.term.Token()
	}
	f.term = &fakeTerm{Term: term.Begin(token, nil), working: make(map[*context.CancelCauseFunc]bool)}
}

func (f *FakeElector) candidates() []vigil.ID {
	return slices.DeleteFunc(slices.Clone(f.ranking), func(id vigil.ID) bool { return f.ineligible && id == f.self })
}

func (f *FakeElector) leader() vigil.ID {
	if candidates := f.candidates(); len(candidates) > 0 {
		return candidates[0]
	}
	return ""
}

// Leader returns the first candidate, or "" if there is none or after Close.
func (f *FakeElector) Leader() (leader vigil.ID) {
	f.node.Read(func() { leader = f.leader() })
	return leader
}

// Candidates returns the leader and then its successors, in a new slice.
func (f *FakeElector) Candidates() (ids []vigil.ID) {
	f.node.Read(func() { ids = f.candidates() })
	return ids
}

// OnLeader calls call with the present leader, and then with each new one. [Fake.Flush] waits for the calls.
func (f *FakeElector) OnLeader(call func(vigil.ID)) (cancel func()) {
	f.node.Read(func() { cancel = f.changes.Subscribe(call, f.leader()) })
	return cancel
}

// Lead calls work, on the caller's goroutine, once in each term of this node, with a
// context that ends with the term. It returns when ctx has ended or the fake is closed.
// Flush does not wait for work: in a bubble, synctest.Wait does.
func (f *FakeElector) Lead(ctx context.Context, work func(context.Context)) error {
	if work == nil {
		return errors.New("vigiltest: Lead needs a function to call")
	}
	for ctx.Err() == nil {
		select {
		case <-f.serve(ctx, work):
		case <-ctx.Done():
		case <-f.Done():
			return fmt.Errorf("vigiltest: %w", vigil.ErrClosed)
		}
	}
	return ctx.Err()
}

// serve calls work if this node leads. It returns a channel that is closed at the first
// change of leader since before that call.
func (f *FakeElector) serve(ctx context.Context, work func(context.Context)) (changed <-chan struct{}) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	var t *fakeTerm
	f.node.Read(func() {
		changed = f.changed
		if f.term != nil && !f.term.closed {
			t = f.term
			t.working[&cancel] = true
		}
	})
	if t == nil {
		return changed
	}
	defer f.node.Read(func() {
		delete(t.working, &cancel)
		if t.closed && len(t.working) == 0 {
			t.End()
		}
	})
	work(t.Attach(ctx))
	return changed
}

// Close implements [vigil.Detector]. It ends this node's term, if it leads.
func (f *FakeElector) Close() error {
	f.changes.Close()
	f.Elect()
	return f.Fake.Close()
}
