package engine

import (
	"errors"
	"net"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/problem"
)

const (
	// maxOutboxBytes bounds what piles up behind a Send that blocks, which a
	// Transport must not do. It is room for some 3,500 packets of the largest size.
	maxOutboxBytes = 4 << 20

	// An empty outbox keeps its buffer only if that is in proportion to the last
	// batch, so that one burst does not cost memory for good. It may always keep
	// idleOutboxBytes, which hold a quiet node's heartbeats. A node with thousands of
	// links needs more, so it may also keep twice the batch, counted up to steadyBatchBytes.
	idleOutboxBytes  = 2 << 10
	steadyBatchBytes = 128 << 10
)

// outbox holds the packets that were made under the lock, until it is released.
//
// Invariant: the packets lie end to end in bytes, and the last ends at len(bytes).
type outbox struct {
	bytes   []byte
	packets []outgoing
}

type outgoing struct {
	to      vigil.Addr
	end     int           // the offset in outbox.bytes just past this packet
	via     newConnSender // nil unless the packet needs a connection of its own
	failure *sendFailure  // set by send, if the Transport gave an error
}

type sendFailure struct {
	kind   *problem.Kind
	detail string
}

func (o *outbox) empty() bool { return len(o.packets) == 0 }

// take moves the packets to a batch that can be sent without the lock.
func (o *outbox) take() outbox {
	batch := *o
	*o = outbox{}
	return batch
}

// send passes each packet to sendTo, and records those that fail. The lock must not be held.
func (o *outbox) send(sendTo func(vigil.Addr, []byte) error) {
	start := 0
	for i := range o.packets {
		p := &o.packets[i]
		// The capacity is cut off, so that a Transport that appends cannot damage the next packet.
		packet := o.bytes[start:p.end:p.end]
		start = p.end
		var err error
		if p.via != nil {
			err = p.via.SendOnNewConn(p.to, packet)
		} else {
			err = sendTo(p.to, packet)
		}
		if err != nil {
			p.failure = describeFailure(err)
		}
	}
}

// describeFailure reads a Transport's error, whose methods are the application's code.
func describeFailure(err error) *sendFailure {
	if _, isDNS := errors.AsType[*net.DNSError](err); isDNS {
		return &sendFailure{problem.Unresolved, err.Error()}
	}
	return &sendFailure{problem.SendFailed, err.Error()}
}

// recycled returns an empty outbox, which has this one's buffers unless they are oversized.
func (o *outbox) recycled() outbox {
	worthKeeping := idleOutboxBytes + 2*min(len(o.bytes), steadyBatchBytes)
	if cap(o.bytes) > worthKeeping {
		return outbox{}
	}
	return outbox{bytes: o.bytes[:0], packets: o.packets[:0]}
}
