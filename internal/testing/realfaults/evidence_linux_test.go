package realfaults

import (
	"fmt"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/vigil-fd/vigil/internal/testing/released"
)

const (
	// patientTimeout is long enough that a loaded machine causes no true silence.
	patientTimeout = 4 * time.Second

	// maxPause is longer than any wait, so a test fails if a dead node is taken for a paused one.
	maxPause = 2 * waitLimit

	neighbours = size - 1
)

// The reasons that an agent prints with a member's status.
const (
	exited = "exited"
	silent = "silent"
	paused = "paused"
)

// A trial is a cluster on transport dual, whose agents the scenario starts.
type trial struct {
	*cluster
	releasedFlags string // the same settings, without those that the release lacks
}

func newTrial(t *testing.T, binary string, d detector, newFlags string) trial {
	c := trial{cluster: newHosts(t, binary, d, fault{wired: clique})}
	c.timeout = patientTimeout
	c.releasedFlags = fmt.Sprint(d.flags, " -timeout ", patientTimeout)
	c.flags = c.releasedFlags + " " + newFlags
	return c
}

// A scenario shows that its fault took effect, that nobody was wrongly suspected, and that
// a kill is still detected.
type scenario struct {
	name    string
	play    func(trial)
	ttlOnly bool // each cluster costs most of a CPU-second, so omega runs only the main ones
}

func TestEvidenceMisleadsNobody(t *testing.T) {
	binary := buildAgent(t, root)
	var lanes sync.WaitGroup
	lanes.Go(func() {
		t.Run("mixed", func(t *testing.T) { // apart, so that the rest need neither git nor a second build
			previous := buildAgent(t, released.Checkout(t, root, "a36ae12")) // the release that gives no evidence
			playAll(t, binary, scenario{name: "a neighbour is a released node", play: func(c trial) { mixWithReleased(c, previous) }})
		})
	})
	playAll(t, binary,
		scenario{name: "UDP is blocked from the start", play: blockUDPFromTheStart, ttlOnly: true},
		scenario{name: "UDP is blocked later", play: blockUDPLater},
		scenario{name: "TCP is rejected from the start", play: rejectTCPFromTheStart},
		scenario{name: "TCP is dropped later", play: dropTCPLater, ttlOnly: true},
		scenario{name: "one link is rejected", play: rejectOneLink},
		scenario{name: "proxies drop idle connections", play: dropIdleConnections},
		scenario{name: "sidecars accept everything", play: acceptEverything},
		scenario{name: "sidecars carry everything", play: carryEverything, ttlOnly: true},
		scenario{name: "sidecars vouch for no pause", play: pauseBehindSidecar, ttlOnly: true},
		scenario{name: "a pause is ridden out", play: rideOutPause, ttlOnly: true},
	)
	lanes.Wait()
}

// playAll plays scenarios side by side, each in a cluster of its own.
func playAll(t *testing.T, binary string, scenarios ...scenario) {
	var lanes sync.WaitGroup
	play := func(s scenario, d detector, newFlags string) {
		lanes.Go(func() {
			t.Run(d.name+"/"+s.name, func(t *testing.T) { s.play(newTrial(t, binary, d, newFlags)) })
		})
	}
	ttl := detector{name: "ttl", flags: "-algorithm ttl"}
	omega := detector{name: "omega", flags: "-algorithm omega -quorum 3 -interval 500ms", oneWay: true, elects: true}
	for _, s := range scenarios {
		play(s, ttl, fmt.Sprint("-transport dual -max-pause ", maxPause))
		if !s.ttlOnly {
			play(s, omega, "-transport dual")
		}
	}
	lanes.Wait()
}

var dropUDP = rule{counter: "datagrams", chain: "input", match: "udp dport 7946", action: "drop"}

func blockUDPFromTheStart(c trial) {
	c.firewallEverywhere(dropUDP)
	c.startAll()
	c.awaitMatches(dropUDP)
	c.staysCalm()
	c.detectsKill(c.victim(), exited)
}

func blockUDPLater(c trial) {
	c.startAll()
	c.firewallEverywhere(dropUDP)
	c.awaitMatches(dropUDP)
	c.staysCalm()
	c.detectsKill(c.victim(), exited)
}

// A refusal is no exit if the process has never answered.
func rejectTCPFromTheStart(c trial) {
	rejectTCP := rule{counter: "connections", chain: "input", match: "tcp dport 7946", action: "reject with tcp reset"}
	c.firewallEverywhere(rejectTCP)
	c.startAll()
	c.awaitMatches(rejectTCP)
	c.staysCalm()
	c.detectsKill(c.victim(), silent)
}

// The idle connections seem to stay open, which must not make a dead node look paused.
func dropTCPLater(c trial) {
	c.startAll()
	c.awaitConnections()
	dropAnswers := rule{counter: "answers", chain: "input", match: "tcp sport 7946", action: "drop"}
	dropCalls := rule{counter: "calls", chain: "input", match: "tcp dport 7946", action: "drop"}
	c.firewallEverywhere(dropAnswers, dropCalls)
	c.staysCalm()
	victim := c.victim()
	c.detectsKill(victim, silent)
	// An idle connection sends nothing, so the first segment to be dropped is the victim's close.
	for _, i := range c.running() {
		c.awaitCount(1, "dropped closes at "+id(i), func() int { return c.matched(i, dropAnswers) })
	}
}

// Each end falls back to its idle connection, which is reset. Its next one is refused. That is
// just what an exit looks like, but only one neighbour sees it.
func rejectOneLink(c trial) {
	c.startAll()
	c.awaitConnections()
	victim := c.victim()
	other := (victim + 1) % size
	ends := map[int]int{victim: other, other: victim}
	resetsFrom := func(i int) rule { // which must pass, or the two firewalls would only drop
		return rule{counter: "resets", chain: "input", match: "ip saddr " + ip(i) + " tcp sport 7946 tcp flags & rst == rst", action: "accept"}
	}
	for to, from := range ends {
		source := "ip saddr " + ip(from)
		c.firewall(to, resetsFrom(from),
			rule{counter: "segments", chain: "input", match: source + " tcp flags & rst == 0", action: "reject with tcp reset"},
			rule{counter: "datagrams", chain: "input", match: source + " ip protocol udp", action: "reject"})
		c.cut[from][to] = true
	}
	const resetAndRefusal = 2
	for to, from := range ends {
		c.awaitCount(resetAndRefusal, "resets at "+id(to), func() int { return c.matched(to, resetsFrom(from)) })
	}
	c.staysCalm()

	c.end(victim, syscall.SIGKILL)
	c.settle()
	// Under omega a node must see an exit itself, so the far end of the link may take a timeout.
	c.awaitReason(victim, exited, slices.DeleteFunc(c.running(), func(i int) bool { return c.elects && i == other })...)
	c.nobodyLostTrust(victim)
}

// A close is no exit if the next connection reaches the same process.
func dropIdleConnections(c trial) {
	proxies := c.startProxies(patientTimeout / 3)
	c.startAll()
	c.awaitEverywhere(neighbours, "dropped connections", func(i int) int { return int(proxies[i].droppedIdle.Load()) })
	c.staysCalm()
	c.awaitEverywhere(2*neighbours, "dropped connections", func(i int) int { return int(proxies[i].droppedIdle.Load()) })
	c.detectsKill(c.victim(), exited)
}

// No connection is ever refused, so an exit shows only in connections that end with no answer.
func acceptEverything(c trial) {
	proxies := c.startBehindSidecars()
	c.staysCalm()
	victim := c.victim()
	c.detectsKill(victim, exited)
	c.awaitCount(neighbours, "connections accepted for the dead agent", func() int { return int(proxies[victim].orphaned.Load()) })
}

// This is a service mesh that carries no UDP, so the heartbeats pass through the sidecars too.
func carryEverything(c trial) {
	c.firewallEverywhere(dropUDP)
	c.startBehindSidecars()
	c.awaitMatches(dropUDP)
	c.staysCalm()
	c.detectsKill(c.victim(), exited)
}

// The released node refuses every connection, and so its own death takes a timeout.
func mixWithReleased(c trial, releasedBinary string) {
	const old = size - 1
	refusals := rule{counter: "refusals", chain: "output", match: "tcp sport 7946 tcp flags & rst == rst", action: "accept"}
	c.firewall(old, refusals)
	for i := range old {
		c.start(i)
	}
	c.binary, c.flags = releasedBinary, c.releasedFlags
	c.start(old)
	c.settle()
	c.awaitCount(neighbours, "connections refused by the released node", func() int { return c.matched(old, refusals) })
	c.staysCalm()

	// The released node prints no reasons, but settle demands that it suspects the first victim too.
	const current = 1
	c.end(current, syscall.SIGKILL)
	c.settle()
	c.awaitReason(current, exited, 0, 2, 3)
	c.nobodyLostTrust(current)
	c.end(old, syscall.SIGKILL)
	c.settle()
	c.awaitReason(old, silent, c.running()...)
	c.nobodyLostTrust(current, old)
}

// This shows that MaxPause is in force in the other scenarios, wherever the network allows it.
func rideOutPause(c trial) {
	c.startAll()
	c.awaitConnections()
	victim := c.victim()
	c.signal(victim, syscall.SIGSTOP)
	c.awaitReason(victim, paused, c.running()...)
	c.watch()
	c.signal(victim, syscall.SIGCONT)
	c.awaitReason(victim, "", c.running()...)
	c.settle()
	c.nobodyLostTrust()
	c.detectsKill(victim, exited)
}

// A sidecar would complete connections for a lost host too, so a pause behind one takes only a timeout.
func pauseBehindSidecar(c trial) {
	c.startBehindSidecars()
	c.nobodyLostTrust()
	victim := c.victim()
	c.signal(victim, syscall.SIGSTOP)
	c.settle()
	c.never(time.Time{}, "member", func(e event) bool { return e.Reason == paused })
	c.signal(victim, syscall.SIGCONT)
	c.settle()
	c.end(victim, syscall.SIGKILL)
	c.settle()
	c.nobodyLostTrust(victim)
}

func (c trial) startBehindSidecars() [size]*proxy {
	proxies := c.startProxies(neverIdle)
	c.startAll()
	c.awaitEverywhere(neighbours, "relayed connections", func(i int) int { return int(proxies[i].relayed.Load()) })
	return proxies
}

// awaitMatches waits until a rule has matched as many packets, on every host, as the host has neighbours.
func (c trial) awaitMatches(r rule) {
	c.Helper()
	c.awaitEverywhere(neighbours, "blocked "+r.counter, func(i int) int { return c.matched(i, r) })
}

// awaitConnections waits until every agent has been answered on a connection to each neighbour.
func (c trial) awaitConnections() {
	c.Helper()
	c.awaitEverywhere(neighbours, "answered connections", c.answeredConnections)
}

// nobodyLostTrust fails the test if any node but the excused was ever suspected after it had
// been trusted. One that is slow to start may rightly be suspected before that.
func (c trial) nobodyLostTrust(excused ...int) {
	c.Helper()
	c.never(time.Time{}, "member", func(e event) bool {
		isExcused := slices.ContainsFunc(excused, func(i int) bool { return id(i) == e.ID })
		return e.Status == "suspected" && e.Was == "trusted" && !isExcused
	})
}

// staysCalm gives a wrong verdict the time to come. It fails the test if anybody has lost
// trust since the agents started, or if the leader changes meanwhile.
func (c trial) staysCalm() {
	c.Helper()
	since := time.Now()
	c.watch()
	c.nobodyLostTrust()
	c.verdictStands(since)
	c.settle()
}

// detectsKill kills an agent. All others must suspect it for the reason given, and nobody else.
func (c trial) detectsKill(victim int, reason string) {
	c.Helper()
	c.end(victim, syscall.SIGKILL)
	c.settle()
	c.awaitReason(victim, reason, c.running()...)
	c.nobodyLostTrust(victim)
}

func (c trial) awaitReason(member int, reason string, observers ...int) {
	c.Helper()
	c.await(func() error {
		for _, i := range observers {
			if e := c.agents[i].member(id(member)); e.Reason != reason {
				return fmt.Errorf("%s holds %s to be %s for the reason %q, and not %q", id(i), id(member), e.Status, e.Reason, reason)
			}
		}
		return nil
	})
}
