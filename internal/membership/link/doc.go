// Package link connects a node to its neighbours. A link tells its [Owner] whether the
// neighbour is alive, and carries batches of changes to it, whole, once and in order.
//
// The protocol is a small relative of QUIC that runs on any vigil.Transport, and in
// virtual time. docs/links.md explains it for users, and docs/formats.md has the bytes.
//
// # Parts
//
// A [Set] holds all of one node's links. It routes packets to them and runs their timers.
// A [Link] joins three parts, which know neither each other nor the Set:
//
//	session   the nonces and the connection ID that a handshake agreed on
//	liveness  whether the neighbour is alive, and when to probe it
//	stream    fragments, acknowledgements and retransmission
//
// The Set has four more: the cookieIssuer makes and checks cookies, the dialer decides when to
// send a hello, the index finds links, and the history remembers what closed ones had learnt.
//
// Rarer matters have a file each: evidence.go, proof.go and pause.go for what a neighbour's
// kernel says, clockjump.go for a node that was suspended or reverted, pathsize.go for paths that
// lose large packets, and trouble.go and targets.go for what is logged and reported.
//
// # Packets
//
// A hello belongs to a handshake, and names its sender. The other packets name only a
// connection ID. A data packet has every field, and may carry a fragment. A compact
// heartbeat has the low bits of three of them, and serves a link on which nothing happens.
// With keys it has an envelope of its own, which sealed.go explains.
// A reset says that its sender has no link with that connection ID.
//
// # Handshake
//
// A link opens in four hellos, any of which may be repeated:
//
//	A → B  A's cookie               B keeps no link for an unverified peer
//	B → A  A's cookie, B's cookie   A has proof that B hears it, and opens its end
//	A → B  B's cookie, A's nonce    B opens its end
//	B → A  both nonces              which together make the connection ID
//
// A cookie is a keyed hash of the address to which it was sent. So a link sends only to
// an address at which the neighbour has proved to be listening, and never to the source
// address of a packet, which anybody can forge.
//
// # Liveness
//
// Every packet but a reset carries a timestamp of its sender's clock, and echoes the newest
// one that its sender has received. Only the echo counts as a sign of life: it proves that
// the neighbour ran, and heard this node, at a known time on this node's own clock. A packet
// that was delayed for minutes therefore revives nobody, and a one-way path counts as failed.
//
// Each end sends a heartbeat every Interval. When one is overdue, the other end sends probes,
// which are answered at once. If there is no new echo within the link's timeout, the link is
// down. It comes back with an echo of something that was sent after that. That shows a false
// timeout, from which the timeout learns.
//
// # Stream
//
// Batches are cut into numbered fragments, which are acknowledged cumulatively and with a
// SACK bitmap. Batches that waited while a link was down may list members that have died
// since. So an end that comes back asks for a new sync generation, and the link is up only
// when a batch that was made for that generation has arrived.
//
// # States
//
//	                 fresh echo              batch of this generation
//	Handshaking ─────────────────▶ Syncing ───────────────────────────▶ Up
//	                               ▲  │ ▲                               │ ▲
//	                               │  │ │ echo        probes unanswered │ │ echo
//	                    fresh echo │  ▼ │                               ▼ │
//	                               │ SyncingDegraded                  Degraded
//	                               │  │                                 │
//	                               │  ▼ timeout                         │ timeout
//	                               Down ◀───────────────────────────────┘
//
// A Degraded link becomes Paused if the neighbour's kernel vouches for the silence, and from
// there Up or Down. An exit takes a link Down: at once if it is proven, and otherwise if a
// few probes go unanswered.
//
// The picture shows the usual way. [State.CanBecome] has every transition.
package link
