// Package lease runs a job in exactly one process, or spreads shards over a fleet, and moves
// them within milliseconds when a process is killed.
//
// A [Store] that you already run decides who holds what: see packages filestore, pgstore and
// kube. A [vigil.Detector] only says when nobody need wait, because a holder's exit is proven.
// There are no voters to lose, so the work goes on while any one process can reach the store.
//
// # Guarantees
//
// Two terms of one name and shard are never valid at once, and each has a higher token than the
// last. No suspicion, split, pause of a process or outage of the store breaks that. It assumes that
// clocks run within 5% of each other's rate, that proofs of an exit are true, and that the store
// keeps what it has acknowledged. A process can still be paused between checking its term and
// writing, so send the token with each write where you can.
//
// # Cost
//
// A lost host is replaced after Options.TTL and up to 3 s more, since nothing proves that it has
// stopped. At the default TTL, a quiet process makes under two calls to the store a second.
//
// docs/leases.md has the details.
package lease
