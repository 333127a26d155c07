package doctor

import (
	"cmp"
	"net"
	"net/netip"

	"github.com/vigil-fd/vigil/internal/command/terminal"
)

// DefaultListen is where an agent listens without -listen.
const DefaultListen = "127.0.0.1:7946"

// examineLocalPort finds out whether the node can listen. The port may be held by the node
// itself, since an agent that cannot join goes on trying, and that is no fault.
func (p *Patient) examineLocalPort() *section {
	s := &section{title: "this machine"}
	listen := cmp.Or(p.Listen, DefaultListen)
	err := p.tryListening(listen)
	if err == nil {
		return s
	}
	holder := p.askHolder(listen)
	severity := broken
	if p.Listen == "" { // the operator may only have left the flag out
		severity = note
	}
	switch {
	case holder.answered && holder.From == p.ID:
		p.runningEpoch = holder.Epoch
		s.add(fine, "listen", "this node is running there, on %s", listen)
	case holder.answered:
		s.add(severity, "listen", "the node %s listens on %s already: give this one another port in -listen", terminal.Word(holder.From), listen)
	default:
		s.add(severity, "listen", "this node cannot listen on %s (%v): correct -listen, or stop the program that has the port", listen, err)
	}
	return s
}

// tryListening takes the port, as the node's transport would, and gives it back.
func (p *Patient) tryListening(addr string) error {
	if p.Transport != "tcp" {
		conn, err := net.ListenPacket("udp", addr)
		if err != nil {
			return err
		}
		_ = conn.Close()
	}
	if p.Transport != "udp" {
		listener, err := net.Listen("tcp", addr)
		if err != nil {
			return err
		}
		_ = listener.Close()
	}
	return nil
}

// askHolder asks who holds one of this machine's ports. Only a node with the patient's settings answers.
func (p *Patient) askHolder(listen string) reply {
	local, err := net.ResolveUDPAddr("udp", listen)
	if err != nil || local.Port == 0 {
		return reply{}
	}
	ip := local.AddrPort().Addr().Unmap()
	if !ip.IsValid() || ip.IsUnspecified() {
		ip = netip.AddrFrom4([4]byte{127, 0, 0, 1})
	} else if p.tryListening(netip.AddrPortFrom(ip, 0).String()) != nil {
		return reply{} // the address is not this machine's
	}
	v := p.visit(new(section), netip.AddrPortFrom(ip, local.AddrPort().Port()))
	defer v.probe.close()
	return v.reach.answer()
}
