package realfaults

import (
	"fmt"
	"path/filepath"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/vigil-fd/vigil/internal/testing/released"
)

// proxyDowntime is how long a sidecar takes to restart.
const proxyDowntime = 200 * time.Millisecond

func TestOnlyAnExitIsProven(t *testing.T) {
	binary := build(t, filepath.Join(root, "cmd", "vigil"))
	ttl := detector{name: "ttl", flags: "agent -algorithm ttl"}
	addpath := detector{name: "addpath", flags: "agent -algorithm addpath"}
	elected := detector{name: "cluster", flags: "agent -algorithm cluster -expect 5", elects: true, stateless: true}
	omega := detector{name: "omega", flags: "agent -algorithm omega -quorum 3 -interval 500ms", oneWay: true, elects: true}

	var lanes sync.WaitGroup
	play := func(d detector, transport string, s scenario) {
		lanes.Go(func() {
			t.Run(d.name+"/"+transport+"/"+s.name, func(t *testing.T) { s.play(newTrial(t, binary, d, "-transport "+transport)) })
		})
	}
	kills := scenario{name: "kills", play: proveKills}
	play(elected, "dual", kills)
	play(ttl, "tcp", kills)
	play(addpath, "dual", kills)

	restart := scenario{name: "a proxy restarts", play: restartProxy}
	play(elected, "dual", restart)
	play(elected, "tcp", restart)
	play(omega, "tcp", restart)

	play(ttl, "dual", scenario{name: "a neighbour promises nothing", play: func(c trial) {
		mixWithoutPromise(c, build(c.T, filepath.Join(released.Checkout(c.T, root, "0e80951"), "cmd", "vigil")))
	}})
	lanes.Wait()
}

// The second victim dies while it is stopped, with its neighbours' questions unread.
func proveKills(c trial) {
	c.startAll()
	c.awaitProofConnections(size)
	first := c.victim()
	c.detectsKill(first, exited)
	c.awaitProof(first, c.running()...)

	second := c.running()[0]
	c.signal(second, syscall.SIGSTOP)
	c.watch()
	c.nothingProven(first)
	c.end(second, syscall.SIGKILL)
	c.awaitProof(second, c.running()...)
	c.nothingProven(first, second)
}

// Every connection to the leader ends in a FIN, and new ones are refused, just as at its exit.
func restartProxy(c trial) {
	proxies := c.startBehindSidecars()
	since, victim := time.Now(), c.victim()
	for range 3 {
		relayed := proxies[victim].relayed.Load()
		proxies[victim].restart(c.T, proxyDowntime)
		c.awaitCount(neighbours, "connections since the restart", func() int { return int(proxies[victim].relayed.Load() - relayed) })
	}
	c.staysCalm()
	c.verdictStands(since)
	c.detectsKill(victim, exited)
	c.nothingProven()
}

// Release 0e80951 gives evidence, and knows nothing of silent connections or of proofs.
func mixWithoutPromise(c trial, releasedBinary string) {
	const old, current = size - 1, 1
	for i := range old {
		c.start(i)
	}
	c.binary = releasedBinary
	c.start(old)
	c.settle()
	c.awaitProofConnections(old)
	c.detectsKill(current, exited)
	c.awaitProof(current, 0, 2, 3)

	c.end(old, syscall.SIGKILL)
	c.settle()
	c.awaitReason(old, exited, c.running()...)
	c.nothingProven(current)
}

// awaitProofConnections waits until each of the first nodes has a main connection to every
// neighbour, and a silent one to each of the others among them. It then leaves time for the challenges.
func (c trial) awaitProofConnections(nodes int) {
	c.Helper()
	for i := range nodes {
		c.awaitCount(neighbours+nodes-1, "answered connections at "+id(i), func() int { return c.answeredConnections(i) })
	}
	c.staysCalm()
}

func (c trial) awaitProof(member int, observers ...int) {
	c.Helper()
	c.await(func() error {
		for _, i := range observers {
			if e := c.agents[i].member(id(member)); !e.Proven {
				return fmt.Errorf("%s holds %s to be %s for the reason %q, with no proof", id(i), id(member), e.Status, e.Reason)
			}
		}
		return nil
	})
}

// nothingProven fails the test if any agent has ever had a proof about a node other than these.
func (c trial) nothingProven(killed ...int) {
	c.Helper()
	c.never(time.Time{}, "member", func(e event) bool {
		return e.Proven && !slices.ContainsFunc(killed, func(i int) bool { return id(i) == e.ID })
	})
}
