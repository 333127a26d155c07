package membership

import (
	"context"
	"fmt"
	"log/slog"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/wire"
)

// departure is a planned leave. It takes two roll calls:
//
//  1. While the node still runs, it asks every member to confirm the Extension's receipt, which
//     in cluster stands for its last broadcast. With no receipt this is skipped.
//  2. The node leaves. It closes its links and admits no others, so that nobody can learn of it
//     from now on without learning that it has left. It asks every member to acknowledge that.
type departure struct {
	call         *rollCall
	announcement []byte        // nil until the second roll call
	done         chan struct{} // closed once that has ended
}

// Depart leaves the cluster, and waits until the members know it. The detector then does nothing
// more, and must still be closed. A member that does not answer, because it has died or runs an
// earlier release, holds up each of the two steps for about half a Timeout.
func (d *Detector[V]) Depart(ctx context.Context) error {
	var done chan struct{}
	if running := d.Do(func(now mono.Time) { done = d.machine.depart(now) }); !running {
		return d.named(vigil.ErrClosed)
	}
	select {
	case <-done:
	case <-d.Done():
	case <-ctx.Done():
	}
	switch {
	case isClosed(done):
		return nil
	case isClosed(d.Done()):
		return d.named(vigil.ErrClosed)
	}
	var awaited string
	d.Read(func() { awaited = d.machine.departure.call.describe() })
	return d.named(fmt.Errorf("%s: %w", awaited, context.Cause(ctx)))
}

// hasLeft reports whether Depart has announced the leave. Only the departure then goes on.
func (m *machine[V]) hasLeft() bool { return m.departure != nil && m.departure.announcement != nil }

func (m *machine[V]) receipt() []byte {
	if m.extension == nil {
		return nil
	}
	return m.extension.Receipt()
}

// depart starts the departure, unless that has been done.
func (m *machine[V]) depart(now mono.Time) (done chan struct{}) {
	if m.departure == nil {
		var audience []instance
		receipt := m.receipt()
		if len(receipt) > 0 {
			audience = m.audience(now)
		}
		call := m.newRollCall(now, topicReceipt, audience, m.appendQuestion(topicReceipt, receipt))
		m.departure = &departure{call: call, done: make(chan struct{})}
		m.tickDeparture(now)
	}
	return m.departure.done
}

// tickDeparture repeats the questions that are due, and moves on when a roll call is over.
func (m *machine[V]) tickDeparture(now mono.Time) {
	d := m.departure
	if d == nil || now < d.call.deadline() {
		return
	}
	if !m.hasLeft() {
		for _, member := range d.call.unanswered() {
			if m.isGone(member) {
				d.call.excuse(member.epoch)
			}
		}
	}
	if over := d.call.tick(now, m.port.Send); !over {
		return
	}
	if len(d.call.unanswered()) > 0 {
		m.port.Info("this node waits no longer to leave", engine.Subject{}, slog.String("reason", d.call.describe()))
	}
	if m.hasLeft() {
		m.port.AfterPublish(func() { close(d.done) })
		return
	}

	payload := m.lastWord(now)
	d.announcement = m.appendAnnouncement(payload)
	// Released nodes read only the announcement, and answer neither.
	d.call = m.newRollCall(now, topicLeave, m.audience(now), d.announcement, m.appendQuestion(topicLeave, payload))
	m.contacts = m.linked()
	m.links.Leave(now)
	clear(m.neighbours) // the Extension must hear nothing more
	m.links.CloseAll(now)
	m.tickDeparture(now)
}

// isGone reports whether the View shows an instance as Suspected or Left.
func (m *machine[V]) isGone(i instance) bool {
	shown := m.port.Member(i.id)
	return shown.Epoch == i.epoch && shown.Status != vigil.Trusted
}

// receiveQuestion answers another node's roll call.
func (m *machine[V]) receiveQuestion(now mono.Time, from vigil.Addr, r *wire.Reader) {
	about, sender, contacts := topic(r.Byte()), readSender(r), readContacts(r)
	payload := r.Take(r.Len())
	if !r.OK() {
		return
	}
	// Only a known instance is told of other nodes, or believed about them. Anybody else may have
	// forged its source address, to have a long answer sent to a victim.
	isKnown := m.port.Member(sender.id).Epoch == sender.epoch
	if isKnown {
		m.meet(now, contacts)
	}
	confirmed := true
	switch about {
	case topicLeave:
		m.takeLeave(now, sender, payload)
	case topicReceipt, topicClosing:
		confirmed = m.extension == nil || m.hasLeft() || m.extension.Confirms(now, payload)
	default:
		return // a later release has added it
	}
	if about == topicClosing {
		return
	}
	reply := answer{topic: about, asker: sender.epoch, sender: m.port.Epoch, confirmed: confirmed}
	if isKnown {
		reply.contacts = m.linked()
	}
	m.port.Send(from, reply.append(nil))
}

func (m *machine[V]) receiveAnswer(now mono.Time, r *wire.Reader) {
	reply := readAnswer(r)
	d := m.departure
	if !r.OK() || d == nil || reply.asker != m.port.Epoch || reply.topic != d.call.topic {
		return
	}
	m.meet(now, reply.contacts)
	if reply.confirmed {
		d.call.excuse(reply.sender)
	} else {
		d.call.prolong(now)
	}
}
