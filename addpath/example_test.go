package addpath_test

import (
	"fmt"
	"log"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/addpath"
	"github.com/vigil-fd/vigil/vigiltest"
)

// Three simulated nodes in a chain. When b crashes, a knows that c may be alive.
func Example() {
	net := vigiltest.NewNetwork(1)
	start := func(id vigil.ID, peers ...vigil.ID) *addpath.Detector {
		d, err := addpath.Start(net.Config(id, peers...), nil)
		if err != nil {
			log.Fatal(err)
		}
		return d
	}
	a := start("a", "b")
	start("b", "a", "c")
	start("c", "b")

	net.Run(time.Minute)
	fmt.Println("links:", a.Links(), "path to c:", a.Path("c"))
	net.Crash("b")
	net.Run(3 * time.Second)
	for _, id := range a.View().Suspected() {
		cause, _ := a.Explain(id)
		fmt.Printf("%s: %+v\n", id, cause)
	}
	// Output:
	// links: [[a b] [b c]] path to c: [a b c]
	// b: {Silent:true Behind:[]}
	// c: {Silent:false Behind:[b]}
}
