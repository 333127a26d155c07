package realfaults

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil/internal/testing/released"
)

func TestRealFaults(t *testing.T) {
	binary := buildAgent(t, root)
	// Not t.Parallel, which runs only as many as there are cores: these mostly wait.
	var lanes sync.WaitGroup
	for _, d := range detectors {
		lossy := ring // where few links can stand in for each other
		if d.direct {
			lossy = clique
		}
		for _, lane := range [][]fault{
			{
				{name: "chain", wired: chain, inflict: breakChain},
				{name: "loss", wired: lossy, inflict: lose},
				{name: "flood", wired: clique, inflict: flood},
			}, {
				{name: "one-way cut", wired: clique, inflict: cutOneWay},
				{name: "split", wired: clique, seeded: true, inflict: split},
				{name: "rolling restart", wired: clique, seeded: true, inflict: restartEach},
			}, {
				{name: "SIGKILL", wired: clique, inflict: kill},
				{name: "SIGSTOP", wired: clique, inflict: freeze},
				{name: "key rotation", wired: clique, inflict: rotateKeys},
			},
		} {
			lanes.Go(func() {
				for _, f := range lane {
					t.Run(d.name+"/"+f.name, func(t *testing.T) { f.inflict(newCluster(t, binary, d, f)) })
				}
			})
		}
	}
	lanes.Wait()
}

// The agents keep their flags, keys and state files through the upgrade.
func TestARollingUpgradeSuspectsNobody(t *testing.T) {
	current := buildAgent(t, root)
	for _, commit := range released.Commits(t, root) {
		t.Run(commit, func(t *testing.T) { upgradeEach(t, buildAgent(t, released.Checkout(t, root, commit)), current) })
	}
}

func upgradeEach(t *testing.T, previous, current string) {
	var lanes sync.WaitGroup
	for _, d := range detectors {
		lanes.Go(func() {
			t.Run(d.name, func(t *testing.T) {
				c := newCluster(t, previous, d, fault{wired: clique, seeded: true})
				since := time.Now()
				c.binary = current
				restartEach(c)
				c.watch()
				c.nobodySuspected(since)
				kill(c)
			})
		})
	}
	lanes.Wait()
}

// A fault befalls a new cluster that has settled.
type fault struct {
	name    string
	wired   topology
	seeded  bool // a detector that can join gets two seeds instead of its peers
	inflict func(*cluster)
}

const root = "../../.."

// buildAgent builds examples/agent from a checkout.
func buildAgent(t *testing.T, checkout string) string {
	return build(t, filepath.Join(checkout, "examples", "agent"))
}

// build builds the program in a folder, or skips a test that could not run it.
func build(t *testing.T, source string) string {
	if testing.Short() {
		t.Skip("runs real processes for about a minute")
	}
	if os.Geteuid() != 0 {
		t.Skip("needs root, to make network namespaces")
	}
	for tool, from := range map[string]string{"ip": "iproute2", "ss": "iproute2", "nft": "nftables"} {
		if _, err := exec.LookPath(tool); err != nil {
			t.Skipf("needs the %s command, from %s", tool, from)
		}
	}
	_, err := os.ReadDir(source) // so that go test's cache notices a change there
	require.NoError(t, err)
	binary := filepath.Join(t.TempDir(), "agent")
	out, err := exec.Command("go", "build", "-C", source, "-buildvcs=false", "-o", binary).CombinedOutput()
	require.NoError(t, err, "%s", out)
	return binary
}

// The ends of the chain are four hops apart. A dead node hides those behind it.
func breakChain(c *cluster) {
	c.end(3, syscall.SIGKILL)
	c.settle()
	c.start(3)
	c.settle()
}

func lose(c *cluster) {
	c.filter(30, func(int, int) bool { return false })
	c.settle()
	since := time.Now()
	c.watch()
	c.await(func() error {
		for i := range size {
			if n := c.filtered(i); n < 3 {
				return fmt.Errorf("%s has lost only %d packets", id(i), n)
			}
		}
		return nil
	})
	c.verdictStands(since)
	if !c.direct { // all of impact's ten tries fail in about one round of a thousand
		c.nobodySuspected(since)
	}

	c.end(c.victim(), syscall.SIGKILL)
	c.settle()
}

func cutOneWay(c *cluster) {
	since, victim := time.Now(), c.victim()
	other := (victim + 1) % size
	c.filter(0, func(from, to int) bool { return from == victim && to == other })
	c.watch()
	c.settle()
	require.Positive(c, c.filtered(other))
	c.verdictStands(since)
	if c.direct {
		c.nobodySuspected(since, victim, other)
	} else {
		c.nobodySuspected(since)
	}

	c.filter(0, func(_, to int) bool { return to == victim }) // it still sends, but hears nothing
	c.settle()
	c.filter(0, func(int, int) bool { return false })
	c.settle()
}

func split(c *cluster) {
	victim := c.victim()
	minority := func(i int) bool { return i == victim || i == (victim+1)%size }
	c.filter(0, func(from, to int) bool { return minority(from) != minority(to) })
	c.settle()
	c.filter(0, func(int, int) bool { return false })
	c.settle()
}

func kill(c *cluster) {
	since, victim := time.Now(), c.victim()
	c.end(victim, syscall.SIGKILL)
	c.settle()
	for _, i := range c.running() {
		assert.Equal(c, "suspected", c.agents[i].member(id(victim)).Status)
	}
	c.start(victim)
	c.settle()
	c.nobodySuspected(since, victim)
}

// The frozen node must be suspected, and must suspect nobody when it wakes.
func freeze(c *cluster) {
	since, victim := time.Now(), c.victim()
	c.signal(victim, syscall.SIGSTOP)
	c.settle()
	c.watch()
	c.signal(victim, syscall.SIGCONT)
	c.settle()
	c.watch()
	c.settle()
	c.nobodySuspected(since, victim)
}

func restartEach(c *cluster) {
	since := time.Now()
	for leaver := range size {
		require.Zero(c, c.end(leaver, syscall.SIGTERM))
		c.settle()
		for _, i := range c.running() {
			assert.Equal(c, "left", c.agents[i].member(id(leaver)).Status)
		}
		c.start(leaver)
		c.settle()
	}
	c.nobodySuspected(since)
}

func rotateKeys(c *cluster) {
	since := time.Now()
	for step, keys := range [][]byte{{1, 2}, {2, 1}, {2}} { // add, use, remove
		for i := range size {
			c.writeKeys(i, keys...)
			c.signal(i, syscall.SIGHUP)
			c.await(func() error {
				if len(c.agents[i].all("reloaded")) <= step*c.files() {
					return errors.New(id(i) + " has not reloaded")
				}
				return nil
			})
			if i == size/2 { // the nodes now disagree, which must do no harm however long it lasts
				c.watch()
			}
		}
	}
	c.nobodySuspected(since)
	c.verdictStands(since)

	// The old key must now be worthless.
	c.end(0, syscall.SIGTERM)
	c.writeKeys(0, 1)
	before := c.drops(1).Key
	c.start(0)
	c.await(func() error {
		if c.drops(1).Key == before {
			return errors.New("no packet under the old key has been dropped")
		}
		return nil
	})
	c.up[0] = false
	c.settle()
}

// files returns how many files an agent reloads: the keys, and then any policy.
func (c *cluster) files() int {
	if c.elects {
		return 1
	}
	return 2
}

// flooding lets one flood run at a time, since each keeps two cores busy.
var flooding sync.Mutex

func flood(c *cluster) {
	const minPackets, maxPackets = 50_000, 2_000_000
	flooding.Lock()
	defer flooding.Unlock()
	since, victim := time.Now(), c.victim()
	var conn net.Conn
	require.NoError(c, c.hosts[(victim+1)%size].do(func() (err error) {
		conn, err = net.Dial("udp", addr(victim))
		return err
	}))
	defer func() { _ = conn.Close() }()

	random, junk, sent := rand.NewChaCha8([32]byte{}), make([]byte, 4096), 0
	_, _ = random.Read(junk)
	for end := since.Add(c.timeout * 3 / 2); sent < minPackets || (sent < maxPackets && time.Now().Before(end)); sent++ {
		// Of any length up to a frame's, and two in three with a real format's first byte.
		packet := junk[random.Uint64()%2048:][:1+random.Uint64()%1472]
		packet[0] = []byte{0x01, 0x81, byte(sent)}[sent%3]
		_, _ = conn.Write(packet) // a full buffer is no fault here
	}
	took := time.Since(since).Round(time.Millisecond)
	c.settle()
	c.nobodySuspected(since)
	c.verdictStands(since)
	drops := c.drops(victim)
	counted := drops.Damaged + drops.Version + drops.Foreign + drops.Key
	assert.Greater(c, counted, uint64(10_000), "too little junk arrived to prove anything")
	c.Logf("%d junk packets were sent in %v, and %d counted", sent, took, counted)
}
