package memberlist

import (
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// maxPending bounds the streams that have yet to send a valid chunk. The oldest makes room,
	// so that idle connections cannot lock members out.
	maxPending = 512

	// maxActive bounds the streams that are being read or answered. Past it, new ones are closed.
	maxActive = 256

	// maxWatchers bounds the idle streams of neighbours, of which a node usually has four.
	// The oldest makes room, and its owner dials again.
	maxWatchers = 256
)

var errTooManyStreams = errors.New("too many streams are being served already")

// streamLimits is those three bounds, cut so that together they leave the application half of its descriptors.
type streamLimits struct{ pending, active, watchers int }

func streamLimitsFor(descriptors int) streamLimits {
	eighth := max(descriptors/8, 1)
	return streamLimits{pending: min(maxPending, eighth), active: min(maxActive, 2*eighth), watchers: min(maxWatchers, eighth)}
}

// inbound keeps count of the streams that other nodes have opened.
type inbound struct {
	limits   streamLimits
	log      *logger
	buffered atomic.Int64 // bytes, on streams in both directions

	mu       sync.Mutex
	closed   bool
	pending  []*stream // oldest first
	watchers []*stream // oldest first
	active   int
}

// hold adds s to a list, and closes the oldest if the list is full. It reports false after close.
func (in *inbound) hold(list *[]*stream, most int, s *stream) bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.closed {
		return false
	}
	if len(*list) == most {
		go in.evict((*list)[0], most) // a custom transport's Close may block, and so may the log
		*list = slices.Delete(*list, 0, 1)
	}
	*list = append(*list, s)
	return true
}

func (in *inbound) evict(s *stream, most int) {
	discard(s.conn)
	in.log.warnf("closed the oldest of %d idle streams: find what holds them, or raise the limit on open files %s", most, LogConn(s.conn))
}

func (in *inbound) drop(list *[]*stream, s *stream) {
	in.mu.Lock()
	defer in.mu.Unlock()
	*list = slices.DeleteFunc(*list, func(other *stream) bool { return other == s })
}

// activate counts a stream as active, if there is room for it.
func (in *inbound) activate() error {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.active == in.limits.active {
		return fmt.Errorf("%w (%d)", errTooManyStreams, in.active)
	}
	in.active++
	return nil
}

func (in *inbound) deactivate() {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.active--
}

// close refuses further streams, and tells the watchers that what follows is not an exit.
func (in *inbound) close() {
	in.mu.Lock()
	in.closed = true
	watchers := slices.Clone(in.watchers)
	in.mu.Unlock()
	for _, s := range watchers {
		_ = s.sendWithin(shutdownLinger, []byte{byte(kindClosing)}) // one that misses it only learns sooner
	}
}

func (m *Memberlist) acceptStream(conn net.Conn) {
	if conn == nil {
		return
	}
	s := m.newStream(conn)
	if !m.inbound.hold(&m.inbound.pending, m.inbound.limits.pending, s) {
		s.close()
		return
	}
	go func() {
		defer s.close()
		// A connection that ends before it says anything is a port scan or a health check.
		if err := m.serve(s); err != nil && !errors.Is(err, io.EOF) {
			m.log.warnf("dropped a stream: %v %s", err, LogConn(conn))
		}
	}()
}

func (m *Memberlist) serve(s *stream) error {
	in := &m.inbound
	defer in.drop(&in.pending, s)
	if err := m.checkSource(s.conn.RemoteAddr()); err != nil {
		return err
	}
	if err := s.readPreamble(); err != nil {
		return err
	}
	active := false
	deactivate := func() {
		if active {
			in.deactivate()
		}
		active = false
	}
	defer deactivate()
	message, err := s.receiveBy(time.Now().Add(s.timeout), func() error {
		in.drop(&in.pending, s)
		err := in.activate()
		active = err == nil
		return err
	})
	if err != nil {
		return err
	}

	switch body := message[1:]; kind(message[0]) {
	case kindExchange:
		return m.serveExchange(s, message)
	case kindReliable:
		return m.serveReliable(s, body)
	case kindFallback:
		return m.carrier.receiveFallback(body)
	case kindWatch:
		deactivate()
		m.serveWatch(s, body)
		return nil
	}
	return errMalformed
}

// serveReliable answers before it calls the Delegate, which may be waiting for the sender.
func (m *Memberlist) serveReliable(s *stream, message []byte) error {
	if len(message) > maxUserData {
		return errTooLong
	}
	err := s.send([]byte{byte(kindAccept)})
	if len(message) > 0 { // as in memberlist, whose users read message[0] unchecked
		m.notifyMsg(message)
	}
	return err
}
