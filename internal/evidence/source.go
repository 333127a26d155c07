// Package evidence has the rules by which the links, omega and impact take what a peer's kernel says.
package evidence

import (
	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/mono"
)

// Source is the kernel at the address where one instance of a peer has answered. The zero
// Source follows no address.
type Source struct {
	addr  vigil.Addr
	watch *engine.Watch // nil if the transport has refused, which is not tried again at that address
}

// Follows reports whether addr is the address that was last given to Follow.
func (s *Source) Follows(addr vigil.Addr) bool { return s.addr == addr }

// Follow watches addr in place of any other address. Each call of report is a step of the machine.
func (s *Source) Follow(port *engine.Port, addr vigil.Addr, report func(mono.Time, vigil.Evidence)) {
	s.Stop()
	s.addr, s.watch = addr, port.Watch(addr, report)
}

// IsOpen reports whether evidence can come.
func (s *Source) IsOpen() bool { return s.watch != nil }

// Probe asks the kernel whether the peer is paused.
func (s *Source) Probe() { s.watch.Probe() }

// Stop follows no address any more.
func (s *Source) Stop() {
	s.watch.Stop()
	*s = Source{}
}
