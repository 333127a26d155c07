package memberlist

import (
	"context"
	"errors"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/redial"
)

// maxRedialWait is the longest wait between two dials of a neighbour.
const maxRedialWait = 30 * time.Second

// watcher is the carrier as a [vigil.Watcher], on a Transport whose streams are plain TCP. It
// keeps an idle stream to each neighbour. If that closes, and a new one is refused or reaches
// another instance, the neighbour's process has exited.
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

	answered string // the ID of the instance that last answered; empty if there is none to lose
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
	w.answered = id
	if exited && w.ctx.Err() == nil {
		w.report(vigil.Evidence{Kind: vigil.EvidenceExited})
	}
}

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

	message, err := s.ask([]byte{byte(kindWatch)})
	if err != nil {
		return err
	}
	if kind(message[0]) == kindAccept {
		w.nowAt(string(message[1:]))
		message, _ = s.receiveBy(time.Time{}, nil) // an error is the end that is being waited for
	}
	if len(message) > 0 && kind(message[0]) == kindClosing {
		w.answered = ""
	}
	return nil
}

// serveWatch keeps a neighbour's stream open until one of the two ends it.
func (m *Memberlist) serveWatch(s *stream) {
	in := &m.inbound
	if !in.hold(&in.watchers, maxWatchers, s) {
		return
	}
	defer in.drop(&in.watchers, s)
	s.release()
	if err := s.send(append([]byte{byte(kindAccept)}, m.id...)); err == nil {
		_ = s.conn.SetReadDeadline(time.Time{})
		_, _ = s.conn.Read(make([]byte, 1)) // the watcher sends no more, so this returns at the end
	}
}
