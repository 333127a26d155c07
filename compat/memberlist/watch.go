package memberlist

import (
	"context"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/kernel"
	"github.com/vigil-fd/vigil/internal/redial"
)

// maxRedialWait is the longest wait between two dials of a neighbour.
const maxRedialWait = 30 * time.Second

// watcher is the carrier as a [vigil.Watcher], on a Transport whose streams are plain TCP. It
// keeps an idle stream to each neighbour. If that closes, and a new one is refused or reaches
// another instance, the neighbour's process has exited, or seems to have.
//
// A proxy that restarts and a firewall that rejects look the same, so the detector is told to
// ask first. It need not if the stream was direct and ended in a FIN, which only the neighbour's
// own kernel sends. That is not called a proof, since a living node may close a stream too.
//
// Package dual cannot do this here, since it owns its port, and a NetTransport must hand every
// connection on that port to its reader. Pauses need no evidence: the timeout covers them.
type watcher struct{ *carrier }

// SendLast implements [vigil.Watcher]. Leave has spread its news before the detector closes, so
// nothing is lost if the end of a stream overtakes this packet.
func (w watcher) SendLast(to vigil.Addr, packet []byte) error { return w.Send(to, packet) }

// Watch implements [vigil.Watcher].
func (w watcher) Watch(peer vigil.Addr, report func(vigil.Evidence)) (vigil.Watch, error) {
	ctx, cancel := context.WithCancel(w.m.ctx)
	running := &watch{carrier: w.carrier, peer: peer, ctx: ctx, cancel: cancel, report: report}
	go running.run()
	return running, nil
}

type watch struct {
	carrier *carrier
	peer    vigil.Addr
	report  func(vigil.Evidence)
	ctx     context.Context
	cancel  context.CancelFunc

	answered     string // the ID of the instance that last answered; empty if there is none to lose
	closedByPeer bool   // its last stream was direct, and ended in a FIN
}

// Probe implements [vigil.Watch]. It never finds a pause.
func (w *watch) Probe() {}

// Stop implements [vigil.Watch].
func (w *watch) Stop() { w.cancel() }

func (w *watch) run() {
	var schedule redial.Schedule
	for sleep(schedule.Wait(time.Now(), maxRedialWait), w.ctx.Done()) && w.ctx.Err() == nil {
		began := time.Now()
		err := w.connect()
		if err == nil {
			schedule.Lost(began, time.Now())
			continue
		}
		if errors.Is(err, errHungUp) || errors.Is(err, redial.ErrReset) {
			err = redial.ErrHungUp
		}
		// Hang-ups are no refusal here: a node that is busy, or that has other keys, hangs up too.
		if schedule.Failed(time.Now(), err) == redial.Refused {
			w.nowAt("")
		}
	}
}

// nowAt notes which instance is at the address, if any, and reports the exit of the one before.
func (w *watch) nowAt(id string) {
	exited := w.answered != "" && w.answered != id
	e := vigil.Evidence{Kind: vigil.EvidenceExited, Proof: vigil.ExitUnproven}
	if w.closedByPeer {
		e.Proof = vigil.ExitUnstated
	}
	w.answered, w.closedByPeer = id, false
	if exited && w.ctx.Err() == nil {
		w.report(e)
	}
}

// ends names a stream by its two addresses. Both nodes get the same name, unless a proxy or a NAT lies between them.
func ends(dialler, acceptor net.Addr) string { return fmt.Sprint(dialler, " ", acceptor) }

// connect opens a stream, and returns nil when one on which the peer had answered has ended.
func (w *watch) connect() error {
	m := w.carrier.m
	to := Address{Addr: string(w.peer)}
	w.carrier.withPath(w.peer, func(p *path) { to.Name = p.name })
	s, err := m.dial(to, m.settings.streamTimeout)
	if err != nil {
		return err
	}
	defer s.close()
	defer context.AfterFunc(w.ctx, func() { discard(s.conn) })()

	message, err := s.ask(append([]byte{byte(kindWatch)}, ends(s.conn.LocalAddr(), s.conn.RemoteAddr())...))
	if err != nil {
		return err
	}
	if answer := kind(message[0]); answer == kindAccept || answer == kindDirect {
		w.nowAt(string(message[1:]))
		message, _ = s.receiveBy(time.Time{}, nil) // an error is the end that is being waited for
		w.closedByPeer = answer == kindDirect && kernel.GotFIN(s.conn)
	}
	if len(message) > 0 && kind(message[0]) == kindClosing {
		w.answered = ""
	}
	return nil
}

// serveWatch keeps a neighbour's stream open until one of the two ends it.
func (m *Memberlist) serveWatch(s *stream, theirEnds []byte) {
	in := &m.inbound
	if !in.hold(&in.watchers, in.limits.watchers, s) {
		return
	}
	defer in.drop(&in.watchers, s)
	s.release()
	answer := kindAccept
	if len(theirEnds) > 0 && string(theirEnds) == ends(s.conn.RemoteAddr(), s.conn.LocalAddr()) {
		answer = kindDirect
	}
	if err := s.send(append([]byte{byte(answer)}, m.id...)); err == nil {
		_ = s.conn.SetReadDeadline(time.Time{})
		_, _ = s.conn.Read(make([]byte, 1)) // the watcher sends no more, so this returns at the end
	}
}
