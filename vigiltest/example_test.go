package vigiltest_test

import (
	"fmt"
	"log"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/ttl"
	"github.com/vigil-fd/vigil/vigiltest"
)

func startTTL(cfg vigil.Config) (*ttl.Detector, error) { return ttl.Start(cfg, nil) }

// A Network needs no test: it is a Transport and a Clock for any detector.
func Example() {
	net := vigiltest.NewNetwork(1)
	a, err := ttl.Start(net.Config("a", "b"), nil)
	if err != nil {
		log.Fatal(err)
	}
	if _, err := ttl.Start(net.Config("b", "a"), nil); err != nil {
		log.Fatal(err)
	}
	net.Run(time.Hour)
	fmt.Println(a.Status("b"))

	net.Crash("b")
	net.Run(3 * time.Second)
	fmt.Println(a.Status("b"))
	// Output:
	// trusted
	// suspected
}

func ExampleFake() {
	fake := vigiltest.NewFake("me", nil)
	fake.Subscribe(func(e vigil.Event) { fmt.Println(e.ID, e.Status) })
	fake.Trust("db")
	fake.Suspect("db")
	fake.Flush()
	// Output:
	// me trusted
	// db trusted
	// db suspected
}

func ExampleReadEdges() {
	topology, err := vigiltest.ReadEdges(strings.NewReader("# a triangle\n0 1\n1 2\n2 0\n"))
	fmt.Println(topology, err)
	_, err = vigiltest.ReadEdges(strings.NewReader("0 1\n1 two\n"))
	fmt.Println(err)
	// Output:
	// n0-n1 n1-n2 n2-n0 <nil>
	// vigiltest: edge list: line 2: "two" is not a node: use a whole number from 0, or start a comment with #
}

func TestACrashOnALossyRing(t *testing.T) {
	c := vigiltest.NewCluster(t, vigiltest.NewNetwork(1), vigiltest.Ring(8), startTTL)
	c.SetChannel(vigiltest.Channel{Delay: 20 * time.Millisecond, Loss: 0.1})
	c.Record()
	c.StartAll(time.Second)
	c.Settle(10*time.Second, time.Minute)

	c.Crash("n3")
	c.Settle(5*time.Second, 5*time.Minute)
	require.Zero(t, c.Quality(0).Mistakes.Count)
}
