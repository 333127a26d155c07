package membership

import (
	"encoding/binary"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/idlist"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/wire"
)

const (
	// A roll call gives up on those that have been silent for Timeout/patienceShare and two round
	// trips. It asks them up to askings times meanwhile, which at 30% loss fails once in 50,000.
	patienceShare = 2
	askings       = 16
)

// rollCall sends a question directly to each of some instances, until it has answered.
type rollCall struct {
	topic    topic
	packets  [][]byte
	patience time.Duration
	gap      time.Duration // between two askings

	asked   []instance      // in the order of sending
	awaited map[uint64]bool // by epoch; false for one that has answered or needs not
	pending int             // how many are true

	askAt, giveUpAt mono.Time // askAt is Never once the roll call is over
}

func (m *machine[V]) newRollCall(now mono.Time, about topic, audience []instance, packets ...[]byte) *rollCall {
	roundTrips := 2 * m.links.MaxRTT()
	c := &rollCall{topic: about, packets: packets, patience: m.port.Timeout/patienceShare + roundTrips, awaited: make(map[uint64]bool), askAt: now}
	c.gap = max(c.patience/askings, roundTrips)
	for _, member := range audience {
		c.add(now, member)
	}
	return c
}

// add includes an instance in the next asking, unless it has been included or excused before.
func (c *rollCall) add(now mono.Time, i instance) {
	if _, seen := c.awaited[i.epoch]; seen || len(c.asked) == wire.MaxMembers {
		return
	}
	c.asked, c.awaited[i.epoch] = append(c.asked, i), true
	c.pending++
	c.prolong(now)
}

// excuse stops waiting for an instance.
func (c *rollCall) excuse(epoch uint64) {
	awaited, seen := c.awaited[epoch]
	if awaited {
		c.pending--
	}
	if seen || len(c.awaited) < wire.MaxMembers {
		c.awaited[epoch] = false
	}
}

// prolong starts the wait again, because somebody is worth waiting for.
func (c *rollCall) prolong(now mono.Time) { c.giveUpAt = now.Add(c.patience) }

func (c *rollCall) unanswered() (silent []instance) {
	for _, i := range c.asked {
		if c.awaited[i.epoch] {
			silent = append(silent, i)
		}
	}
	return silent
}

func (c *rollCall) deadline() mono.Time {
	if c.pending == 0 && c.askAt != mono.Never {
		return mono.Start
	}
	return c.askAt
}

// tick is called at the deadline. It asks again, or reports that the roll call is over.
func (c *rollCall) tick(now mono.Time, send func(vigil.Addr, []byte)) (over bool) {
	if c.pending == 0 || now >= c.giveUpAt {
		c.askAt = mono.Never
		return true
	}
	for _, i := range c.unanswered() {
		for _, packet := range c.packets {
			send(i.addr, packet)
		}
	}
	c.askAt = now.Add(c.gap)
	return false
}

// describe says what the roll call is waiting for.
func (c *rollCall) describe() string {
	const shown = 5
	var ids []vigil.ID
	for _, i := range c.unanswered() {
		ids = append(ids, i.id)
	}
	if c.topic == topicReceipt {
		return "this node's last messages are not confirmed by " + idlist.Plain(ids, shown)
	}
	return "this node's leave is not acknowledged by " + idlist.Plain(ids, shown)
}

// The packets of a roll call. docs/formats.md has their layout.
const (
	kindQuestion = 0x11
	kindAnswer   = 0x12

	// maxContactBytes leaves room in a packet for the longest ID and the Extension's payload.
	maxContactBytes = 512
)

// topic is what a question is about.
type topic byte

const (
	topicLeave   topic = 1 // the sender has left; the payload is the Extension's last word
	topicReceipt topic = 2 // the payload is the Extension's receipt, which the sender wants confirmed
	topicClosing topic = 3 // the same, from a node that will not wait for an answer
)

func (m *machine[V]) appendQuestion(about topic, payload []byte) []byte {
	b := wire.AppendText([]byte{kindQuestion, byte(about)}, m.port.ID)
	b = binary.BigEndian.AppendUint64(b, m.port.Epoch)
	return append(appendContacts(b, m.linked()), payload...)
}

type answer struct {
	topic         topic
	asker, sender uint64 // epochs
	confirmed     bool
	contacts      []instance
}

func (a answer) append(b []byte) []byte {
	var flags byte
	if a.confirmed {
		flags = 1
	}
	b = append(b, kindAnswer, byte(a.topic), flags)
	b = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(b, a.asker), a.sender)
	return appendContacts(b, a.contacts)
}

func readAnswer(r *wire.Reader) answer {
	return answer{topic: topic(r.Byte()), confirmed: r.Byte()&1 != 0, asker: r.Fixed(8), sender: r.Fixed(8), contacts: readContacts(r)}
}

// readSender reads an ID and an epoch.
func readSender(r *wire.Reader) instance {
	i := instance{id: vigil.ID(r.Text(wire.MaxID)), epoch: r.Fixed(8)}
	if i.id == "" || i.epoch == 0 {
		r.Fail()
	}
	return i
}

// appendContacts writes as many of the instances as fit in maxContactBytes.
func appendContacts(b []byte, contacts []instance) []byte {
	var list []byte
	for _, i := range contacts {
		longer := wire.AppendText(binary.BigEndian.AppendUint64(wire.AppendText(list, i.id), i.epoch), i.addr)
		if len(longer) <= maxContactBytes {
			list = longer
		}
	}
	return wire.AppendText(b, string(list))
}

func readContacts(r *wire.Reader) (contacts []instance) {
	list := wire.NewReader(r.Text(r.Len()))
	for list.Len() > 0 && list.OK() {
		i := readSender(&list)
		i.addr = vigil.Addr(list.Text(wire.MaxAddr))
		contacts = append(contacts, i)
	}
	if !list.OK() {
		r.Fail()
	}
	return contacts
}
