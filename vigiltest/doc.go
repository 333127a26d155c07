// Package vigiltest runs detectors, and your code on top of them, on a simulated
// network in virtual time.
//
// It guarantees that one seed gives one history, byte for byte, so that a failure
// can be run again and shrunk. It assumes that the code under test takes its time
// from Config.Clock, sends through Config.Transport and starts no goroutine.
// Delivering a packet or firing a timer takes less than a microsecond, and allocates nothing.
//
//	rapid.Check(t, func(t *rapid.T) {
//		story := vigiltest.Stories(vigiltest.Chaos{}).Draw(t, "story")
//		c := vigiltest.Play(t, story, func(cfg vigil.Config) (*ttl.Detector, error) {
//			return ttl.Start(cfg, nil) // or your service, with a detector inside
//		})
//		c.Settle(10*time.Minute, time.Minute) // the verdicts become exact, and stay so
//		t.Log(c.Quality(0))
//	})
//
// [PlayService] runs a whole service instead, goroutines and all, and says what is then
// left to Go's scheduler. [NewBubbleNetwork] is the bare network for code with goroutines.
//
// A [Network] is the machines, their clocks and the faults. A [Cluster] runs a
// detector on each, and holds its verdicts against the truth. [Cluster.CheckPrompt]
// and [LeadLog] check the guarantees that have a time bound. [Stories] draws runs
// for rapid, and [ReadEdges] and [ReadTrace] read measured networks. A [Fake] is a
// detector that a unit test sets by hand, and a [FakeElector] also names a leader.
package vigiltest
