package vigil_test

import (
	"crypto/rand"
	"fmt"
	"log"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/ttl"
	"github.com/vigil-fd/vigil/vigiltest"
)

// Code that takes a Detector works with any of them.
func ExampleDetector() {
	report := func(d vigil.Detector) {
		for m := range d.View().All() {
			fmt.Println(m.ID, m.Status)
		}
	}

	net := vigiltest.NewNetwork(1)
	d, err := ttl.Start(net.Config("a", "b"), nil)
	if err != nil {
		log.Fatal(err)
	}
	net.Run(3 * time.Second) // b never starts
	report(d)
	// Output:
	// a trusted
	// b suspected
}

func ExampleKeyring() {
	oldKey, newKey := make([]byte, 32), make([]byte, 32)
	_, _ = rand.Read(oldKey)
	_, _ = rand.Read(newKey)
	ring, err := vigil.NewKeyring(oldKey) // goes into Config.Keyring
	if err != nil {
		log.Fatal(err)
	}

	// Finish each step on every node before taking the next.
	fmt.Println(ring.Add(newKey))
	fmt.Println(ring.Use(newKey))
	fmt.Println(ring.Remove(oldKey))
	// Output:
	// <nil>
	// <nil>
	// <nil>
}
