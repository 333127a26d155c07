package doctor

import (
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"sync"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/problem"
)

// explainSilence finds out why a seed does not answer. A node never answers a packet with the
// wrong key or cluster name, so that must be inferred: from its status page, from the dialects
// that it does answer, or from there being a vigil node at its TCP port.
func (v *visit) explainSilence() {
	if v.askStatusPage() {
		return
	}
	found := v.findDialect()
	v.leaveTrueProblem()
	switch {
	case found:
		v.checkPaths()
		v.reportDifferences()
	case v.port == tcpVigil:
		v.add(fine, "TCP", "a vigil node accepts connections")
		v.add(broken, "key or name", "the seed drops this node's packets: %s. %s", v.suspects(), v.whereToLook())
	case v.udpRefused && v.port == tcpRefused:
		v.add(broken, "UDP and TCP", "the machine is up, but nothing listens on port %d: start the seed, check the port, and see that its -listen is not on loopback", v.probe.to.Port())
	default:
		v.reportDeadUDP()
		v.add(broken, "TCP", "%s", v.tcpTrouble())
	}
}

// leaveTrueProblem has the last word in the dialect that matters. The seed keeps one problem for an
// address, which its latest packet decides, and the doctor's guesses must not be what an operator finds there.
func (v *visit) leaveTrueProblem() {
	last := v.probe
	last.askStanding(1)
	if v.port == tcpVigil {
		last.overTCP = true
		last.askStanding(1)
	}
}

func (v *visit) reportDeadUDP() {
	switch err := v.reach.udp.err; {
	case v.udpRefused:
		v.add(broken, "UDP", "packets are refused: nothing listens on port %d, or a firewall rejects them", v.probe.to.Port())
	case err != nil:
		v.add(broken, "UDP", "sending fails (%v): check this machine's routes and firewall", err)
	case v.port == tcpRefused:
		v.add(broken, "UDP", "there is no answer, although the machine is up: nothing listens there, or a firewall drops UDP, or the seed runs and %s. %s", v.suspects(), v.whereToLook())
	default:
		v.add(broken, "UDP", "there is no answer: the seed is down, or a firewall drops packets to port %d", v.probe.to.Port())
	}
}

// suspects lists the settings that may differ.
func (v *visit) suspects() string {
	key := "it has another key"
	if v.Keyring == nil {
		key = "it has a key and this node has none"
	}
	name := fmt.Sprintf("its cluster name is not %q", v.Cluster)
	if v.Cluster == "" {
		name = "it has a cluster name and this node has none"
	}
	return fmt.Sprintf("%s, or %s, or it runs omega or impact, or its -members lack this node", key, name)
}

func (v *visit) whereToLook() string {
	return fmt.Sprintf("Its log says which, for packets from port %d, and so does -seed-status with the address of its status page", v.probe.udpPort)
}

// findDialect tries the settings that the seed has if a flag was left out or added by mistake.
// If the seed answers one, later probes use that.
func (v *visit) findDialect() (found bool) {
	var probes []probe
	for _, protocol := range protocols {
		for _, cluster := range slices.Compact([]string{v.Cluster, ""}) {
			for _, keyring := range slices.Compact([]*vigil.Keyring{v.Keyring, nil}) {
				p := v.probe
				p.dialect = dialect{protocol, cluster, keyring}
				if p != v.probe {
					probes = append(probes, p)
				}
			}
		}
	}
	results := make([]reach, len(probes))
	var wg sync.WaitGroup
	for i, p := range probes {
		wg.Go(func() { results[i] = tryBoth(p, v.port) })
	}
	wg.Wait()
	i := slices.IndexFunc(results, reach.answered)
	if i >= 0 {
		v.probe, v.reach = probes[i], results[i]
	}
	return i >= 0
}

func (v *visit) reportDifferences() {
	seed := v.probe.dialect
	if seed.keyring != v.Keyring {
		v.add(broken, "key", seedHasNoKey)
	}
	if seed.cluster != v.Cluster {
		v.add(broken, "cluster name", "this node has %q, and the seed has none: give both the same -cluster", v.Cluster)
	}
	if seed.protocol != v.Protocol {
		v.add(broken, "algorithm", "this node runs %s, and the seed runs %s: give both the same -algorithm", v.Protocol, seed.protocol)
	}
}

const seedHasNoKey = "this node has a key, and the seed has none: give both the same -key-file"

// askStatusPage looks for the probes among the seed's problems, and reports whether one explains the silence.
func (v *visit) askStatusPage() (explained bool) {
	if v.SeedStatus == nil {
		return false
	}
	status, err := v.SeedStatus.Status()
	if err != nil {
		v.add(note, "seed status", "%v", err)
		return false
	}
	for _, p := range status.Problems {
		if !v.isAboutProbes(p.Subject) {
			continue
		}
		switch p.Kind {
		case problem.WrongKey.Name:
			v.add(broken, "key", "the seed has another key: give both nodes the same -key-file")
		case problem.NoKey.Name:
			v.add(broken, "key", seedHasNoKey)
		case problem.Unencrypted.Name:
			v.add(broken, "key", "the seed has a key, and this node has none: give both the same -key-file")
		case problem.OtherCluster.Name:
			v.add(broken, "cluster name", "the seed's is not %q, or it does not run %s: give both nodes the same -cluster and -algorithm", v.Cluster, v.Protocol)
		default:
			v.add(broken, "seed", "it says: %s; %s", p.Message, p.Remedy)
		}
		return true
	}
	v.add(note, "seed status", "%s reports nothing from port %d: the packets did not reach it, or a NAT changed their port", strconv.Quote(status.ID), v.probe.udpPort)
	return false
}

// isAboutProbes goes by the port, because this machine may have several addresses.
func (v *visit) isAboutProbes(subject string) bool {
	from, err := netip.ParseAddrPort(subject)
	if err != nil {
		return subject == string(v.ID)
	}
	return from.Port() == v.probe.udpPort || from.Port() == v.probe.tcpPort
}
