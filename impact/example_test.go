package impact_test

import (
	"fmt"
	"log"
	"strings"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/impact"
	"github.com/vigil-fd/vigil/vigiltest"
)

// The network is simulated, so that the output is certain. On a real one, the
// Transport comes from udp.Listen.
func Example() {
	net := vigiltest.NewNetwork(1)
	for _, id := range []vigil.ID{"db1", "db2", "db3"} {
		if _, err := impact.Respond(net.Config(id)); err != nil {
			log.Fatal(err)
		}
	}
	cfg := net.Config("watch", "db1", "db2", "db3")

	policy := impact.Policy{{
		Name:      "databases",
		Impacts:   map[vigil.ID]float64{"db1": 2, "db2": 1, "db3": 1},
		Threshold: 2,
	}}
	monitor, err := impact.Start(cfg, &impact.Options{Policy: policy})
	if err != nil {
		log.Fatal(err)
	}
	net.Run(time.Second)

	monitor.OnTrust(func(t impact.Trust) {
		fmt.Println("ready:", t.Trusted && !t.Stale, "levels:", t.Levels, "critical:", t.Critical)
	})
	for _, id := range []vigil.ID{"db1", "db2"} {
		net.Crash(id)
		net.Run(2 * time.Second)
	}
	// Output:
	// ready: true levels: [4] critical: []
	// ready: true levels: [2] critical: [db2 db3]
	// ready: false levels: [1] critical: []
}

func ExampleOver() {
	detector := vigiltest.NewFake("db1", nil) // or one of ttl or addpath
	policy := impact.Policy{{Impacts: map[vigil.ID]float64{"db1": 2, "db2": 1}, Threshold: 3}}

	gauge, err := impact.Over(detector, policy)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(gauge.Trust().Margins)

	detector.Trust("db2")
	fmt.Println(gauge.Trust().Margins)
	// Output:
	// [-1]
	// [0]
}

func ExampleReadPolicy() {
	_, err := impact.ReadPolicy(strings.NewReader(`[
		{"name": "east", "impacts": {"e1": 2, "e2": 1}, "treshold": 2}
	]`))
	fmt.Println(err)
	// Output:
	// impact: policy: line 2: subset "east": unknown field "treshold": use name, impacts, threshold or await
}

func ExamplePolicy_PS() {
	policy := impact.Policy{{Impacts: map[vigil.ID]float64{"db1": 2, "db2": 1, "db3": 1}, Threshold: 3}}
	for set := range policy.PS() {
		fmt.Println(set)
	}
	// Output:
	// [db1 db2 db3]
	// [db1 db3]
	// [db1 db2]
}
