// Package transport fits detectors to the network that an application already has.
//
// A [Mux] lets several detectors share one [vigil.Transport], for one byte a
// packet. An [Adapter] makes a Transport of the application's own send function and
// receive calls. Neither keeps a goroutine or a queue, or allocates for a packet,
// so each assumes that what lies under it never blocks.
//
//	socket, err := udp.Listen("127.0.0.1:7946")
//	...
//	mux := transport.NewMux(socket)
//	cfg.Transport = mux.Channel(0)
//	members, err := ttl.Start(cfg, nil)
//	...
//	cfg.Transport = mux.Channel(1)
//	election, err := omega.Start(cfg, nil)
//
// Packages dual, udp and tcp are ready-made networks, and package transporttest
// checks an application's own.
//
// # The contract
//
// A [vigil.Transport] must:
//   - Carry any 1 to 1,200 bytes, whole or not at all. Detectors split their messages to fit.
//   - Never block in Send. A heartbeat that waits behind a stuck peer makes a healthy one suspect this node.
//   - Neither keep nor change the packet after Send returns, since the buffer is used again.
//   - Give the receiver an address to which an answer can be sent. A node that calls in has no other.
//   - Allow Send and stop from inside the receiver, and Send from several goroutines.
//   - Survive any address, since addresses come from other nodes.
//
// It may lose, delay, repeat and reorder packets, and deliver from several goroutines or
// from inside Send. It should neither retry nor keep long queues: detectors retry with fresher
// news, and a late packet proves nothing. Checksums and encryption are the detector's job too.
// At shutdown, let any queue drain after the detector's Close, or peers see a crash and not a leave.
//
// A Transport that understands its addresses may also be a [vigil.Resolver]. Start then refuses
// an address that can never work, and a seed name reaches each machine behind it. One that has
// connections may be a [vigil.Watcher], and give evidence from the kernel.
package transport
