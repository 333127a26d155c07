// Package slot holds the one receiver that a transport may have.
package slot

import (
	"errors"
	"sync/atomic"

	"github.com/vigil-fd/vigil"
)

// Slot is safe for concurrent use, and takes no lock. The zero Slot is empty.
type Slot struct {
	receiver atomic.Pointer[func(vigil.Addr, []byte)]
}

// Listen fills the slot. A stale stop ends no later Listen.
func (s *Slot) Listen(deliver func(from vigil.Addr, packet []byte)) (stop func(), err error) {
	if deliver == nil {
		return nil, errors.New("the receiver is nil: pass a function")
	}
	if !s.receiver.CompareAndSwap(nil, &deliver) {
		return nil, errors.New("it already has a receiver: close that detector first, or give each its own channel of a transport.Mux")
	}
	return func() { s.receiver.CompareAndSwap(&deliver, nil) }, nil
}

// Deliver calls the receiver, and reports whether there was one.
func (s *Slot) Deliver(from vigil.Addr, packet []byte) bool {
	deliver := s.receiver.Load()
	if deliver != nil {
		(*deliver)(from, packet)
	}
	return deliver != nil
}
