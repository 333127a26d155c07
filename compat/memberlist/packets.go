package memberlist

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"time"
)

// textOverhead is the most that a message's length takes in a packet of under 2 MiB. One more
// byte covers any packet that is larger.
const (
	textOverhead      = 3
	textOverheadLimit = 1 << (7 * textOverhead)
)

var errNameRequired = errors.New("node names are required by Config.RequireNodeNames, and the address has none")

// wrapPacket returns the bytes that go to the Transport.
func (m *Memberlist) wrapPacket(body []byte) []byte {
	label := m.config.Label
	buf := make([]byte, 0, labelPrefixSize+len(label)+encryptedOverhead+len(body))
	return m.config.wrap(appendLabel(buf, label), body, label, nil)
}

func (c *Config) unwrapPacket(buf []byte) (packet, error) {
	envelope, label, err := RemoveLabelHeaderFromPacket(buf)
	if err != nil {
		return packet{}, err
	}
	labels, err := c.senderLabels(label)
	if err != nil {
		return packet{}, err
	}
	body, _, err := c.unwrap(envelope, labels, nil)
	if err != nil {
		return packet{}, err
	}
	return decodePacket(body)
}

// receivePacket calls no delegate, so that none can hold up the detector's packets.
func (m *Memberlist) receivePacket(in *Packet) {
	if in == nil || m.stopping.Load() {
		return
	}
	p, err := m.config.unwrapPacket(in.Buf)
	if err == nil {
		err = m.checkSource(in.From)
	}
	if err != nil {
		m.log.warnf("dropped a packet: %v %s", err, LogAddress(in.From))
		return
	}
	switch p.kind {
	case kindDetector:
		m.carrier.receive(p, byPacket)
	case kindAck:
		m.pings.answered(ack{p.seq, p.payload, in.Timestamp})
	case kindUser:
		// A TransmitLimitedQueue yields its newest message first, and applications count on
		// receiving the messages of one packet the other way round, as they do from memberlist.
		for _, message := range slices.Backward(p.messages) {
			if !offer(m.messages, message) {
				m.log.warnf("dropped a message, because Delegate.NotifyMsg is Config.HandoffQueueDepth behind %s", LogAddress(in.From))
			}
		}
	default:
		if !offer(m.pings.asked, p) {
			m.log.warnf("dropped a ping, because %d are waiting for PingDelegate.AckPayload %s", maxPingBacklog, LogAddress(in.From))
		}
	}
}

func (m *Memberlist) notifyMsg(message []byte) {
	if delegate := m.config.Delegate; delegate != nil && !m.stopping.Load() {
		delegate.NotifyMsg(message)
	}
}

// post sends a packet in the background.
func (m *Memberlist) post(to Address, p packet) { m.carrier.post(to, p.encode()) }

// write sends a packet, and may block for as long as the Transport does.
func (m *Memberlist) write(to Address, p packet) (time.Time, error) {
	if err := m.checkTarget(to); err != nil {
		return time.Time{}, err
	}
	return m.transport.WriteToAddress(m.wrapPacket(p.encode()), to)
}

func (m *Memberlist) checkTarget(to Address) error {
	switch {
	case m.stopping.Load():
		return errShutdown
	case to.Name == "" && m.config.RequireNodeNames:
		return errNameRequired
	}
	return nil
}

// gossip sends the Delegate's broadcasts to a few members. It asks afresh for each, since a
// TransmitLimitedQueue counts every answer as one transmission.
func (m *Memberlist) gossip() {
	delegate := m.config.Delegate
	if delegate == nil || m.stopping.Load() {
		return
	}
	overhead, limit := m.gossipRoom()
	for _, to := range m.directory.sample(m.settings.gossipNodes, m.isPeer) {
		messages := delegate.GetBroadcasts(overhead, limit)
		if len(messages) == 0 {
			return
		}
		m.gossiped.Store(int64(max(time.Since(m.created), 1)))
		m.post(to.node.FullAddress(), packet{kind: kindUser, messages: messages})
	}
}

// gossipRoom returns the arguments for Delegate.GetBroadcasts.
func (m *Memberlist) gossipRoom() (overhead, limit int) {
	const kindSize = 1
	envelope := plainOverhead
	if m.config.encrypts() {
		envelope = encryptedOverhead
	}
	limit = m.settings.packetSize - len(appendLabel(nil, m.config.Label)) - envelope - kindSize
	if limit >= textOverheadLimit {
		return textOverhead + 1, limit
	}
	return textOverhead, limit
}

// SendToAddress sends msg in one packet, which may be lost, to the Delegate of the node at a.
func (m *Memberlist) SendToAddress(a Address, msg []byte) error {
	_, err := m.write(a, packet{kind: kindUser, messages: [][]byte{msg}})
	if err != nil && len(msg) > m.settings.packetSize {
		return fmt.Errorf("cannot send %d bytes in one packet, which is never compressed: use SendReliable: %w", len(msg), err)
	}
	return err
}

// SendBestEffort is SendToAddress for a member.
func (m *Memberlist) SendBestEffort(to *Node, msg []byte) error {
	return m.SendToAddress(to.FullAddress(), msg)
}

// SendTo is SendToAddress for an address with no name.
//
// Deprecated: use SendToAddress or SendBestEffort.
func (m *Memberlist) SendTo(to net.Addr, msg []byte) error {
	return m.SendToAddress(Address{Addr: to.String()}, msg)
}

// SendToUDP is another name for SendBestEffort.
//
// Deprecated: use SendBestEffort.
func (m *Memberlist) SendToUDP(to *Node, msg []byte) error { return m.SendBestEffort(to, msg) }
