package engine

import (
	crand "crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"math/rand/v2"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/keys"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/problem"
	"github.com/vigil-fd/vigil/internal/snapshot"
	"github.com/vigil-fd/vigil/internal/wire"
)

// Port is all that a machine sees of the world. Nothing done to it reaches the
// application or the network before the step ends. The node's lock guards it.
type Port struct {
	ID        vigil.ID
	Interval  time.Duration
	Timeout   time.Duration
	Peers     []vigil.Peer // without repeats, and without this node
	ListsSelf bool         // Config.Peers had this node's ID too, as it does when one list serves all
	Encrypted bool         // packets are encrypted and authenticated

	Epoch  uint64      // names this instance; never zero
	Random *rand.Rand  // the machine's only randomness; unpredictable unless Config.Rand is set
	Stats  vigil.Stats // the machine adds to the counters that only it can see

	config    vigil.Config // checked and completed
	watch     stopwatch
	envelope  *wire.Envelope
	openShort ShortOpener // nil: short packets are of an unknown format
	outbox    outbox
	sending   bool // some goroutine is emptying the outbox

	members      snapshot.Builder[vigil.ID, vigil.Member]
	changes      []vigil.Event // this step's events, until they are published
	afterPublish []func()      // this step's calls of AfterPublish
	events       *Feed[vigil.Event]

	log      logger
	problems problems
	doubt    selfDoubt
	health   ownHealth

	watcher vigil.Watcher                  // the Transport, if it is one
	watches []*Watch                       // those that are running
	step    func(func(now mono.Time)) bool // Node.Do
}

func (p *Port) init(cfg vigil.Config, protocol Protocol) {
	p.watch.wall = cfg.Clock.Now()
	p.Random = newRandom(cfg, p.watch.wall.UnixNano())
	cfg.Rand = nil // the application may use it again once Start has returned
	p.config = cfg
	p.ID, p.Interval, p.Timeout, p.Peers = cfg.ID, cfg.Interval, cfg.Timeout, cfg.Peers
	p.Encrypted = cfg.Keyring != nil
	p.Epoch = max(p.Random.Uint64(), 1)
	p.Stats.ID = cfg.ID
	p.health.recoverAt = mono.Never
	p.envelope = wire.NewEnvelope(protocol.Name, cfg.Cluster, (*keys.Ring)(cfg.Keyring))
	p.events = NewFeed(cfg.Clock, LatestOfEach)
	p.log.init(cfg, protocol.Name)
	p.watcher, _ = cfg.Transport.(vigil.Watcher)
	p.Set(vigil.Member{ID: cfg.ID, Status: vigil.Trusted, Epoch: p.Epoch})
}

// newRandom returns the machine's source of randomness. It mixes in the ID and
// the start time, so that nodes or restarts with the same Config.Rand still get
// different epochs.
func newRandom(cfg vigil.Config, started int64) *rand.Rand {
	seed := make([]byte, 32)
	if cfg.Rand == nil {
		_, _ = crand.Read(seed) // documented never to fail
	} else {
		binary.BigEndian.PutUint64(seed, cfg.Rand.Uint64())
	}
	seed = binary.BigEndian.AppendUint64(seed, uint64(started))
	seed = append(seed, cfg.ID...)
	return rand.New(rand.NewChaCha8(sha256.Sum256(seed)))
}

// Send queues a packet with the given body, of at most wire.MaxBody bytes, and does not keep it.
func (p *Port) Send(to vigil.Addr, body []byte) {
	if len(body) > wire.MaxBody {
		p.Stats.SendErrors++
		return
	}
	p.queue(to, p.envelope.Wrap(p.outbox.bytes, body))
}

// queue takes the outbox's bytes with one more packet appended, unless the outbox is full.
func (p *Port) queue(to vigil.Addr, extended []byte) {
	start := len(p.outbox.bytes)
	if p.sending && start > maxOutboxBytes {
		p.Raise(problem.SendBlocked, "", "")
		p.Stats.SendErrors++
		p.outbox.bytes = extended[:start] // or each refused packet might grow the buffer anew
		return
	}
	p.outbox.bytes = extended
	p.outbox.packets = append(p.outbox.packets, outgoing{to: to, end: len(p.outbox.bytes)})
	p.Stats.PacketsSent++
	p.Stats.BytesSent += uint64(len(p.outbox.bytes) - start)
}

// noteSent raises a problem for each address to which sending failed, and clears it where sending worked.
func (p *Port) noteSent(packets []outgoing) {
	for _, packet := range packets {
		if packet.failure == nil {
			p.Clear(problem.SendFailed, string(packet.to))
			continue
		}
		p.Stats.SendErrors++
		p.Raise(packet.failure.kind, string(packet.to), packet.failure.detail)
	}
}

// Resolve returns the addresses that name now stands for, which may be none.
func (p *Port) Resolve(name vigil.Addr) []vigil.Addr {
	r, ok := p.config.Transport.(vigil.Resolver)
	if !ok {
		return []vigil.Addr{name}
	}
	addrs, err := r.Resolve(name)
	if err != nil {
		p.Raise(problem.UnusableAddr, string(name), err.Error())
		return nil
	}
	if len(addrs) > 0 {
		p.Clear(problem.Unresolved, string(name))
	}
	return addrs
}
