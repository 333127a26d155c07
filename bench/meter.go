package main

import (
	"sync/atomic"
	"time"

	"github.com/vigil-fd/vigil"
)

// headerBytes is what IPv4 and UDP add to a packet.
const headerBytes = 28

// meter counts what is sent.
type meter struct{ packets, bytes atomic.Int64 }

// traffic is an amount that was sent, or a rate.
type traffic struct{ Packets, Bytes float64 }

func (m *meter) read() traffic { return traffic{float64(m.packets.Load()), float64(m.bytes.Load())} }

// since returns the rate a node and a second, from an earlier reading.
func (m *meter) since(before traffic, nodes int, elapsed time.Duration) traffic {
	now, nodeSeconds := m.read(), float64(nodes)*elapsed.Seconds()
	return traffic{(now.Packets - before.Packets) / nodeSeconds, (now.Bytes - before.Bytes) / nodeSeconds}
}

// metered counts the packets that a Transport accepts, lost ones too.
type metered struct {
	vigil.Transport
	meter *meter
}

func (m metered) Send(to vigil.Addr, packet []byte) error {
	err := m.Transport.Send(to, packet)
	if err == nil {
		m.meter.packets.Add(1)
		m.meter.bytes.Add(int64(len(packet) + headerBytes))
	}
	return err
}

// Resolve keeps the simulator's names in sight of the detector.
func (m metered) Resolve(addr vigil.Addr) ([]vigil.Addr, error) {
	if resolver, ok := m.Transport.(vigil.Resolver); ok {
		return resolver.Resolve(addr)
	}
	return []vigil.Addr{addr}, nil
}

// meteredWatcher keeps a Transport's evidence in sight of the detector. Its connections are not counted.
type meteredWatcher struct {
	metered
	vigil.Watcher
}

// wrap returns a simulated transport whose packets m counts.
func (m *meter) wrap(transport vigil.Transport) vigil.Transport {
	if watcher, ok := transport.(vigil.Watcher); ok {
		return meteredWatcher{metered{transport, m}, watcher}
	}
	return metered{transport, m}
}
