package tcpconn

import (
	"errors"
	"net"
	"sync"
	"syscall"
	"time"
)

const (
	// maxQueued is how many bytes may wait behind a full send buffer before packets
	// are dropped. It holds the 32 fragments that a link may have in flight.
	maxQueued = 64 << 10

	// maxQueuedControl leaves room for handshakes, pings and a leave message behind
	// a full queue. A peer that lets even this fill up is disconnected.
	maxQueuedControl = 2 * maxQueued

	// unackedTimeout ends a connection whose data the peer's kernel does not
	// acknowledge. TCP doubles its retransmission timer, so after a long cut an
	// old connection would stay silent for minutes where a new one works at once.
	unackedTimeout = 10 * time.Second
)

var errQueueFull = errors.New("the peer is not reading, and its queue is full")

// socket is a TCP connection whose Write never blocks. It writes what the kernel
// takes at once, so that a packet sent just before an exit is not lost, and
// queues the rest for a goroutine. It lies under TLS, which then never blocks either.
type socket struct {
	net.Conn
	tcp      *net.TCPConn // the same as Conn, for its options
	raw      syscall.RawConn
	received bool // some byte has been read; used only by the reading goroutine

	mu       sync.Mutex
	queue    []byte // empty unless flushing
	flushing bool
	failure  error
	limited  bool // unackedTimeout is in force
	wrote    bool // since the last call of liftLimitIfIdle
	noFIN    bool // the peer would take a FIN for proof of this process's exit

	// These carry one write into raw.Control. A closure for each would allocate.
	attempt   func(fd uintptr)
	unwritten []byte
}

func newSocket(tcp *net.TCPConn) (*socket, error) {
	raw, err := tcp.SyscallConn()
	if err != nil {
		_ = tcp.Close()
		return nil, err
	}
	s := &socket{Conn: tcp, tcp: tcp, raw: raw}
	s.attempt = func(fd uintptr) {
		if !s.limited {
			limitUnacked(fd)
		}
		s.limited, s.wrote = true, true
		s.unwritten, s.failure = writeNow(fd, s.unwritten)
	}
	return s, nil
}

func (s *socket) Read(b []byte) (int, error) {
	n, err := s.Conn.Read(b)
	s.received = s.received || n > 0
	return n, err
}

// Write leaves the connection open when the kernel reports an error. The reader
// will meet the end too, but must first deliver what came before it.
func (s *socket) Write(b []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	rest := b
	if s.failure == nil && !s.flushing {
		s.unwritten = b
		if closed := s.raw.Control(s.attempt); closed != nil {
			s.failure = closed
		}
		rest, s.unwritten = s.unwritten, nil
	}
	switch {
	case s.failure != nil:
		return 0, s.failure
	case len(s.queue)+len(rest) > maxQueuedControl:
		s.failure = errQueueFull
		go func() { _ = s.Close() }() // Close waits for reads and writes to end
		return 0, s.failure
	}
	s.queue = append(s.queue, rest...)
	if len(s.queue) > 0 && !s.flushing {
		s.flushing = true
		go s.flush()
	}
	return len(b), nil
}

func (s *socket) flush() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for len(s.queue) > 0 && s.failure == nil {
		batch := s.queue
		s.mu.Unlock()
		_, err := s.Conn.Write(batch)
		s.mu.Lock()
		s.queue = s.queue[len(batch):]
		if err != nil {
			s.failure = err
		}
	}
	s.queue, s.flushing = nil, false
}

// liftLimitIfIdle lifts unackedTimeout if nothing has been written since the last call. The
// next write brings it back. On Linux that limit also takes the place of the keep-alives' count,
// and runs from the last segment received, so one lost keep-alive would end the connection.
func (s *socket) liftLimitIfIdle() {
	s.mu.Lock()
	idle := !s.wrote && !s.flushing
	s.wrote = false
	if idle {
		s.liftLimitLocked()
	}
	s.mu.Unlock()
}

// liftLimit is for a connection that will carry nothing more.
func (s *socket) liftLimit() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.liftLimitLocked()
}

func (s *socket) liftLimitLocked() {
	if s.limited {
		s.limited = false
		_ = s.raw.Control(unlimitUnacked) // it fails only if this end has closed the socket
	}
}

// promiseNoFIN makes Close reset the connection. The option cannot be set in advance,
// because the kernel would then reset it at the process's exit too.
func (s *socket) promiseNoFIN() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.noFIN = true
}

func (s *socket) promisedNoFIN() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.noFIN
}

// Close is the only way in which a socket is closed. It fails every later Write first, so
// that a promise which comes too late to be kept is never sent.
func (s *socket) Close() error {
	s.mu.Lock()
	s.failure = net.ErrClosed
	mustReset := s.noFIN
	s.mu.Unlock()
	if mustReset {
		_ = s.tcp.SetLinger(0) // it fails only on a connection that has ended already
	}
	return s.Conn.Close()
}

// queued returns the number of bytes that the kernel has yet to take.
func (s *socket) queued() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.queue)
}
