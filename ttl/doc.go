// Package ttl tells each node which others are alive and connected to it, over
// any graph of links. It follows Vargas and Rajsbaum's detector with time-to-live
// values. Choose it unless you need the paths and causes that addpath gives.
//
// It is eventually perfect: each live node ends up trusting exactly the live
// nodes that are connected to it, for good, through crashes, restarts, failed
// links and healed partitions.
//
// It assumes that a working link works both ways, and delivers at least one of
// every K packets within some time D. Neither K nor D need be known.
//
// A quiet link costs one 16-byte packet each way per Interval, whatever the
// cluster's size. A node's memory grows with members times neighbours.
//
//	socket, err := udp.Listen(":7946")
//	...
//	d, err := ttl.Start(vigil.Config{ID: "a", Transport: socket}, &ttl.Options{
//		Join: &vigil.Join{Seeds: []vigil.Addr{"seed.example:7946"}},
//	})
//	...
//	defer d.Close()
//	d.Subscribe(func(e vigil.Event) { fmt.Println(e.ID, "is", e.Status) })
package ttl
