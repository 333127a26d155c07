// Package addpath tells each node which others are alive and connected to it,
// over any graph of links, and why: by which path, or behind whose silence. It
// follows Kumar and Welch's detector with bounded messages on ADD channels.
//
// It is eventually perfect: each live node ends up trusting exactly the live
// nodes that are connected to it, for good, through crashes, restarts, failed
// links and healed partitions.
//
// It assumes that a working link works both ways, and delivers at least one of
// every K packets within some time D. Neither K nor D need be known.
//
// A quiet link costs one 16-byte packet each way per Interval, whatever the
// cluster's size. Every node learns of every link, so on dense graphs its memory
// and its traffic at a change are greater than those of package ttl.
//
//	d, err := addpath.Start(vigil.Config{ID: "a", Peers: peers, Transport: socket}, nil)
//	...
//	defer d.Close()
//	fmt.Println(d.Path("c")) // [a b c]
//	if cause, ok := d.Explain("c"); ok && !cause.Silent {
//		fmt.Println("c is cut off behind", cause.Behind)
//	}
package addpath
