package engine

import (
	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/mono"
)

// deliver is the step for a packet that has arrived.
func (n *Node) deliver(from vigil.Addr, packet []byte) {
	now, running := n.beginStep()
	if !running {
		return
	}
	if body, ok := n.port.unwrap(now, from, packet); ok {
		n.machine.Receive(now, from, body)
	}
	n.endStep(now)
}

// fire is the step for the timer.
func (n *Node) fire() {
	now, running := n.beginStep()
	if !running {
		return
	}
	// This may be a late call from a timer that was reset meanwhile. Treating
	// the timer as spent is still safe, because endStep then sets it again.
	n.timerDue = mono.Never
	if n.port.health.recoverAt <= now {
		n.reviewHealth(now)
	}
	if n.machine.Deadline() <= now {
		n.machine.Tick(now)
	}
	n.endStep(now)
}

// beginStep takes the lock and reads the clock. If the node is not running it
// releases the lock again, and the caller must not call endStep.
func (n *Node) beginStep() (now mono.Time, running bool) {
	n.mu.Lock()
	if n.closed || n.machine == nil {
		n.mu.Unlock()
		return mono.Start, false
	}
	now = n.port.watch.read(n.port.config.Clock)
	// Any step may be the first after a pause, since packets that queued up
	// meanwhile can overtake the timer.
	n.checkForStall(now)
	return now, true
}

// endStep publishes the verdicts, sets the timer, releases the lock and sends.
func (n *Node) endStep(now mono.Time) {
	n.publish()
	n.setTimer(now, min(n.machine.Deadline(), n.port.health.recoverAt))
	n.emptyOutbox()
	if !n.closed { // as it may have been while the lock was released
		n.scheduleHousekeeping()
	}
	n.mu.Unlock()
}

// publish makes a step's verdicts visible all at once, and only then tells
// subscribers, so that none sees a View that is older than its event.
func (n *Node) publish() {
	p := &n.port
	if p.members.Changed() {
		view := p.members.Commit()
		n.view.Store(&view)
	}
	for _, f := range p.afterPublish {
		f()
	}
	if len(p.changes) > 0 {
		p.reviewSilence()
		p.events.Publish(p.changes...)
	}
	p.afterPublish, p.changes = nil, nil
}

func (n *Node) setTimer(now, deadline mono.Time) {
	// An overdue timer is about to fire. Resetting it would hide how late it is.
	aboutToFire := deadline <= now && n.timerDue <= now
	if deadline == n.timerDue || aboutToFire {
		return
	}
	n.timerDue = max(deadline, now)
	switch {
	case deadline == mono.Never:
		if n.timer != nil {
			n.timer.Stop()
		}
	case n.timer == nil:
		n.timer = n.port.config.Clock.AfterFunc(n.timerDue.Sub(now), n.fire)
	default:
		n.timer.Reset(n.timerDue.Sub(now))
	}
}

// emptyOutbox sends the queued packets. It is called with the lock held, and
// releases the lock while it sends.
//
// One goroutine sends at a time, and takes along whatever other steps queue
// meanwhile. So a Transport that delivers from inside Send is never re-entered.
func (n *Node) emptyOutbox() {
	p := &n.port
	if p.sending {
		return
	}
	p.sending = true
	for !p.outbox.empty() {
		batch := p.outbox.take()
		n.mu.Unlock()
		batch.send(p.config.Transport.Send)
		n.mu.Lock()
		p.noteSent(batch.packets)
		// Nearly always nothing was queued meanwhile. The buffers are then
		// reused, which is why a quiet heartbeat allocates nothing.
		if p.outbox.empty() {
			p.outbox = batch.recycled()
		}
	}
	p.sending = false
}
