package membership

import (
	"fmt"
	"slices"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/membership/link"
	"github.com/vigil-fd/vigil/internal/membership/overlay"
	"github.com/vigil-fd/vigil/internal/membership/table"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/problem"
	"github.com/vigil-fd/vigil/internal/wire"
)

// machine is the engine.Machine that connects the parts.
//
// Invariants between steps:
//   - neighbours has an entry for each link that has a session, and for no other.
//   - A flush is scheduled whenever the tables need a rebuild.
type machine[V any] struct {
	port       *engine.Port
	links      *link.Set
	tables     *table.Tables[V]
	neighbours map[*link.Link]*table.Neighbour[V]
	verdicts   verdicts[V]
	overlay    *overlay.Overlay // nil without Options.Join
	extension  Extension        // nil in ttl and addpath

	peers       []*link.Target // from Config.Peers and AddPeer
	seeds       []vigil.Addr
	address     ownAddress
	maxPause    time.Duration
	join        join
	rejoins     rejoins
	predecessor uint64 // the last epoch of this ID that this node has suspected

	departure *departure // nil until Depart
	contacts  []instance // the neighbours that this node had when Depart closed its links
	strangers strangers

	proofsAnnounced uint64 // the value of Tables.Proofs at the last announceProof

	flushAt mono.Time
	pacer   pacer
	growth  growth
	batch   []byte // scratch space
}

func newMachine[V any](port *engine.Port, cfg vigil.Config, opts Options, algorithm Algorithm[V]) (*machine[V], error) {
	if err := opts.complete(cfg); err != nil {
		return nil, err
	}
	timing := link.NewTiming(port.Interval, port.Timeout, opts.MaxTimeout, baseHoldDown(port.Timeout))
	timing.MaxPause = opts.MaxPause
	m := &machine[V]{
		maxPause:   opts.MaxPause,
		port:       port,
		neighbours: make(map[*link.Link]*table.Neighbour[V]),
		join:       join{giveUpAt: mono.Never, done: make(chan struct{})},
		rejoins:    newRejoins(port, cfg.Clock),
		strangers:  strangers{keep: port.Timeout},
		flushAt:    mono.Never,
		pacer:      pacer{minGap: timing.Batch},
		growth:     growth{interval: port.Interval, timeout: port.Timeout},
	}
	m.links = link.NewSet(port, timing, m)
	me := table.Record{ID: port.ID, Epoch: port.Epoch, Meta: opts.Meta, Refutes: true}
	m.address, me.Addr = newOwnAddress(opts.Join, cfg.Transport)
	if opts.Join != nil {
		m.seeds = slices.Clone(opts.Join.Seeds)
		var err error
		m.overlay, err = overlay.New(port, m.links, cfg.Transport, *opts.Join, me.Addr)
		if err != nil {
			return nil, err
		}
		m.growth.enabled = m.overlay.HasSeveralRings() && len(port.Peers) == 0
	}

	m.tables = table.New(me, algorithm.Rule, algorithm.Codec)
	m.verdicts = verdicts[V]{
		port:           port,
		tables:         m.tables,
		retention:      opts.Retention,
		hasOverlay:     m.overlay != nil,
		isSyncing:      m.isSyncing,
		summariseLinks: m.summariseLinks,
		onChange:       m.memberChanged,
		onReport:       m.stopPacing,
	}
	if algorithm.Extend != nil {
		m.extension = algorithm.Extend(Core{Port: port, Clock: cfg.Clock, IsOwnSeed: m.isOwnSeed, SetMeta: m.setMeta, SetTraits: m.setTraits})
	}
	m.rebuild(mono.Start)

	for _, peer := range port.Peers {
		if err := m.addPeer(mono.Start, peer); err != nil {
			return nil, fmt.Errorf("Config.Peers: %w", err)
		}
	}
	for _, id := range opts.Members {
		m.verdicts.pin(mono.Start, vigil.Peer{ID: id})
	}
	if opts.Members != nil {
		m.tables.Close()
	}
	if opts.MaxPause > 0 && !port.CanWatch() {
		port.Raise(problem.NoEvidence, "", "")
	}
	m.reviewJoin(mono.Start)
	return m, nil
}

// Receive implements engine.Machine.
func (m *machine[V]) Receive(now mono.Time, from vigil.Addr, body []byte) {
	r := wire.NewReader(body)
	switch r.Byte() {
	case kindAnnouncement:
		m.receiveAnnouncement(now, &r)
	case kindQuestion:
		m.receiveQuestion(now, from, &r)
	case kindAnswer:
		m.receiveAnswer(now, &r)
	case kindQuery:
		m.receiveQuery(from, &r)
	case overlay.KindIntroduction:
		if m.overlay != nil && !m.hasLeft() {
			m.overlay.ReceiveIntroduction(now, from, &r)
		}
	default:
		if !m.hasLeft() {
			m.links.Receive(now, from, body)
			m.scheduleRebuild(now)
		}
		return
	}
	if !r.OK() {
		m.port.Damaged(from)
	}
	m.scheduleRebuild(now)
}

// Deadline implements engine.Machine.
func (m *machine[V]) Deadline() mono.Time {
	if m.hasLeft() {
		return m.departure.call.deadline()
	}
	at := min(m.links.Deadline(), m.flushAt, m.verdicts.timers.next(), m.address.deadline, m.join.giveUpAt)
	if m.overlay != nil {
		at = min(at, m.overlay.Deadline())
	}
	if m.extension != nil {
		at = min(at, m.extension.Deadline())
	}
	if m.departure != nil {
		at = min(at, m.departure.call.deadline())
	}
	return at
}

// Tick implements engine.Machine.
func (m *machine[V]) Tick(now mono.Time) {
	m.tickDeparture(now)
	if m.hasLeft() {
		return
	}
	m.links.Tick(now)
	m.scheduleRebuild(now)
	if now >= m.flushAt {
		m.flush(now)
	} else if now >= m.verdicts.timers.next() && m.tables.NeedsRebuild() {
		// The pacer delays only what is sent. No verdict may rest on a table that is behind the links.
		m.rebuild(now)
	}
	m.verdicts.tick(now)
	if m.overlay != nil && now >= m.overlay.Deadline() {
		m.overlay.Tick(now)
	}
	m.reviewJoin(now)
	if now >= m.address.deadline {
		m.endTrial(now)
	}
	m.tickExtension(now)
	m.scheduleRebuild(now)
}

// Stalled implements engine.Machine.
func (m *machine[V]) Stalled(now mono.Time, by time.Duration) {
	if m.departure != nil {
		m.departure.call.prolong(now) // the answers may be waiting to be read
	}
	if m.hasLeft() {
		return
	}
	linksWentDown := m.links.Stalled(now, by)
	m.wasStopped(now, Stop{For: by, LinksWentDown: linksWentDown})
}

// wasStopped excuses the members for a time in which this node did not run.
func (m *machine[V]) wasStopped(now mono.Time, stop Stop) {
	m.rejoins.stalled(stop.For, m.maxPause+m.verdicts.reportLifetime())
	m.verdicts.holdDown.stalled(now, stop.For, m.port.Timeout, stop.LinksWentDown)
	if m.extension != nil {
		m.extension.Stopped(now, stop)
	}
	m.scheduleRebuild(now)
}

// Report implements engine.Machine.
func (m *machine[V]) Report(now mono.Time, stats *vigil.Stats) {
	m.links.Report(now, stats)
	stats.Joining = m.isJoining()
	if m.extension != nil {
		m.extension.Report(stats)
	}
}

// isSyncing reports whether a member answers on a link that is not up yet.
func (m *machine[V]) isSyncing(id vigil.ID) bool {
	l := m.links.To(id)
	return l != nil && l.Syncing()
}

// memberChanged passes a verdict on to the other parts.
func (m *machine[V]) memberChanged(now mono.Time, slot table.Slot, was, is vigil.Member) {
	if is.Status == vigil.Suspected {
		m.links.Suspected(is.ID)
	}
	if m.extension != nil {
		m.extension.MemberChanged(now, is, m.verdicts.state(slot).traits)
	}
	movedOrChanged := was.Status != is.Status || was.Epoch != is.Epoch || was.Addr != is.Addr
	if slot == table.Self || !movedOrChanged {
		return
	}
	m.rejoins.memberChanged(was, is)
	switch is.Status {
	case vigil.Trusted:
		hasArrived := was.Status != vigil.Trusted && was.Epoch != is.Epoch
		if hasArrived && m.overlay != nil {
			m.instanceArrived(now, slot, was.Status == vigil.Unknown)
		}
		if !m.join.inTouch {
			m.port.Info("this node has joined", engine.Subject{})
		}
		m.gotInTouch(now)
	case vigil.Unknown:
		m.links.Forget(is.ID)
	}
	if m.overlay != nil {
		m.overlay.MemberChanged(now, int(slot), was, is)
	}
}
