// Package vigil holds the contracts and value types that its failure detectors
// share. The detectors are in their own packages:
//
//   - cluster gives members, tags, a leader and broadcasts. Most services need only this.
//   - ttl and addpath say who is alive, on lossy, multi-hop networks.
//   - omega says who leads, among fixed members.
//   - impact says whether enough of a system is up.
//
// Package lease runs exclusive jobs and shards over any of them. A [Term] fences such
// work, and a [Health] makes the service's own progress part of the verdict.
//
// Each detector starts from a [Config], runs on the application's [Transport] and [Clock], and
// is a [Detector]:
//
//	socket, err := udp.Listen("127.0.0.1:7946")
//	...
//	d, err := ttl.Start(vigil.Config{ID: "a", Peers: peers, Transport: socket}, nil)
//	...
//	defer d.Close()
//	for e := range vigil.Events(ctx, d) {
//		fmt.Println(e.ID, "is", e.Status)
//	}
//
// No detector can tell a slow node from a dead one, so any verdict may be wrong
// for a while. Each package says what holds eventually, and what that assumes.
//
// # Where the detectors differ
//
//	                     cluster         ttl, addpath    omega           impact
//	Timeout must be      above Interval  above Interval  above Interval  below Interval
//	MaxPause 0 means     15 s            off
//	a leader needs       a majority                      no quorum, by default
//	work gets a Term     yes                             no
//	is a Membership      no              yes             no              no
//	is an Elector        yes             no              yes             no
//
// In cluster, a member's Meta holds its tags and the election's suffixes: read it with cluster.TagsOf.
package vigil
