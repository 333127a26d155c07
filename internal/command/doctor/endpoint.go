package doctor

import (
	"fmt"
	"net/netip"
	"sync"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/command/terminal"
)

// leastPacket is the size down to which a link shrinks its packets when large ones are lost.
const leastPacket = 512

// packetSizes are the sizes to try, largest first.
var packetSizes = []int{vigil.MaxPacketLen, 1100, 1000, 900, 800, 700, 600, leastPacket}

// reach is what the probes in one dialect found.
type reach struct {
	udp, tcp reply
}

func (r reach) answered() bool { return r.udp.answered || r.tcp.answered }

func (r reach) answer() reply {
	if r.udp.answered {
		return r.udp
	}
	return r.tcp
}

// tryBoth asks by UDP and, if a vigil node listens there, by TCP.
func tryBoth(p probe, port tcpPort) (r reach) {
	var wg sync.WaitGroup
	wg.Go(func() { r.udp = p.ask() })
	if port == tcpVigil {
		overTCP := p
		overTCP.overTCP = true
		wg.Go(func() { r.tcp = overTCP.ask() })
	}
	wg.Wait()
	return r
}

// visit is the examination of one endpoint.
type visit struct {
	*Patient
	*section
	probe  probe // in a dialect that the seed answers, if one is known
	reach  reach // of that probe
	port   tcpPort
	tcpErr error

	udpRefused bool
}

func (p *Patient) examineEndpoint(s *section, endpoint netip.AddrPort) {
	p.checkListen(s, endpoint)
	v := p.visit(s, endpoint)
	defer v.probe.close()
	if !v.reach.answered() {
		v.explainSilence()
		return
	}
	v.checkPaths()
	v.reportAgreement()
	v.checkStanding()
}

// visit makes first contact with an endpoint. Whoever calls it closes the visit's probe.
func (p *Patient) visit(s *section, endpoint netip.AddrPort) *visit {
	v := &visit{Patient: p, section: s, probe: probe{caller: &caller{to: endpoint}, from: p.ID, dialect: dialect{p.Protocol, p.Cluster, p.Keyring}}}
	// This comes first, because a kernel sends only a few refusals a second to any one host.
	v.udpRefused = v.probe.open(v.probe.wrap(v.probe.inquiry(1)))
	v.port, v.tcpErr = knock(endpoint)
	v.reach = tryBoth(v.probe, v.port)
	return v
}

// checkPaths judges UDP and TCP, once the seed has answered by one of them.
func (v *visit) checkPaths() {
	switch udp := v.reach.udp; {
	case v.Transport == "tcp":
	case udp.answered:
		v.add(fine, "UDP", "the seed answers in %v, and sees this machine at %s", udp.rtt.Round(10*time.Microsecond), terminal.Word(hostOf(udp.SeenAs)))
		v.checkPacketSize()
	case v.Transport == "dual":
		v.add(warn, "UDP", "the seed answers only by TCP, to which the node will fall back: let UDP port %d through in both directions", v.probe.to.Port())
	default:
		v.add(broken, "UDP", "the seed answers only by TCP: let UDP port %d through in both directions, or use -transport dual", v.probe.to.Port())
	}
	switch {
	case v.Transport == "udp":
	case v.port == tcpVigil:
		v.add(fine, "TCP", "a vigil node accepts connections")
	case v.Transport == "dual":
		v.add(warn, "TCP", "%s; without TCP, a killed or paused process is suspected only after the timeout", v.tcpTrouble())
	default:
		v.add(broken, "TCP", "%s", v.tcpTrouble())
	}
}

func (v *visit) tcpTrouble() string {
	switch v.port {
	case tcpRefused:
		return "the connection is refused: the seed has no TCP port there, or a firewall rejects it"
	case tcpMute:
		return "the port accepts and says nothing: the seed is paused or uses TLS, or this is another program's port"
	case tcpForeign:
		return "what answers is not a vigil node: check the port, and any proxy in front of it"
	default:
		return fmt.Sprintf("there is no connection (%v): check the address, and let TCP port %d through", v.tcpErr, v.probe.to.Port())
	}
}

// checkPacketSize finds the largest packet that reaches the seed. An answer is always small,
// so the way back is not tried.
func (v *visit) checkPacketSize() {
	replies := make([]reply, len(packetSizes))
	var wg sync.WaitGroup
	for i, size := range packetSizes {
		padded := v.probe
		padded.size = size
		wg.Go(func() { replies[i] = padded.ask() })
	}
	wg.Wait()

	const remedy = "raise the MTU of the tunnel on the path to 1,280, or use -transport tcp"
	for i, size := range packetSizes {
		switch {
		case !replies[i].answered:
			continue
		case size == vigil.MaxPacketLen:
			v.add(fine, "packet size", "the largest packets, of %d bytes, reach the seed", size)
		default:
			v.add(warn, "packet size", "packets of %d bytes reach the seed, but those of %d are lost, which slows joining: %s", size, packetSizes[i-1], remedy)
		}
		return
	}
	v.add(broken, "packet size", "small packets reach the seed, but even those of %d bytes are lost: %s", leastPacket, remedy)
}

func (v *visit) reportAgreement() {
	if v.Keyring == nil {
		v.add(fine, "key", "neither node has one")
	} else {
		v.add(fine, "key", "each node accepts the other's")
	}
	v.add(fine, "cluster name", "both nodes have %q", v.Cluster)
	if seed := v.reach.answer().From; seed != "" {
		v.add(fine, "seed", "the seed is %s", terminal.Word(seed))
	}
}

// checkStanding asks the seed whether this node's ID is taken, and whether there is a leader.
func (v *visit) checkStanding() {
	p := v.probe
	p.overTCP = !v.reach.udp.answered
	standing, answered := p.askStanding(tries)
	if seed := v.reach.answer(); seed.From == v.ID {
		standing.Epoch = seed.Epoch
	}
	switch id := terminal.Word(v.ID); {
	case standing.Epoch != 0 && standing.Epoch == v.runningEpoch:
		v.add(fine, "ID", "the member %s is this very node", id)
	case standing.Epoch != 0:
		v.add(broken, "ID", "a live member is called %s already: give this node another -id, or if that member is this node, give its -listen", id)
	case answered:
		v.add(fine, "ID", "no live member is called %s", id)
	default:
		v.add(note, "ID", "the seed runs an earlier release, which does not say whether %s is taken or who leads: ask it with vigil members", id)
	}
	if standing.Unready {
		v.add(warn, "leader", "the seed knows of no leader: vigil members, at its status address, says why")
	}
}

func hostOf(addr vigil.Addr) string {
	if endpoint, err := netip.ParseAddrPort(string(addr)); err == nil {
		return endpoint.Addr().String()
	}
	return string(addr)
}
