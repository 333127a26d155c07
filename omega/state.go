package omega

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/wire"
)

const (
	stateVersion = 1
	// promiseFollows is the first trailing byte of a record that has a promise.
	promiseFollows = 1
)

// state is what a node keeps in its Store. Readers ignore trailing bytes.
type state struct {
	incarnation uint32
	rank        rank
	floor       time.Duration // what false timeouts of leaders have added to Timeout
	leader      vigil.ID
	instances   pastInstances
	promise     promise // the first release does not write or read it
}

// takenBy returns the state for a node with the given ID. A node never lists its own instances,
// so a record that does was written under another ID. Its count of starts would pass this
// process off as the successor of the one that has the ID now, so the count begins again.
func (s state) takenBy(id vigil.ID) state {
	if s.instances.has(wire.Hash(id)) {
		s.incarnation = 0
	}
	return s
}

// restarted returns the state of the next instance. Each start costs a rank, so a
// node that restarts for ever falls behind every node that does not.
func (s state) restarted() state {
	s.incarnation = min(s.incarnation, math.MaxUint32-1) + 1
	s.rank = s.rank.next()
	return s
}

func (s state) encode() []byte {
	record := []byte{stateVersion}
	record = binary.AppendUvarint(record, uint64(s.incarnation))
	record = binary.AppendUvarint(record, uint64(s.rank))
	record = binary.AppendUvarint(record, uint64(s.floor))
	record = wire.AppendText(record, s.leader)
	record = binary.AppendUvarint(record, uint64(len(s.instances)))
	for _, past := range s.instances {
		record = binary.BigEndian.AppendUint64(record, past.hash)
		record = binary.BigEndian.AppendUint64(record, past.epoch)
		record = binary.AppendUvarint(record, past.seq)
	}
	if s.promise.hold > 0 {
		record = binary.BigEndian.AppendUint64(append(record, promiseFollows), s.promise.to)
		record = binary.AppendUvarint(record, uint64(s.promise.hold/time.Millisecond))
	}
	return record
}

func decodeState(record []byte) (state, error) {
	var s state
	if len(record) == 0 {
		return s, nil
	}
	r := wire.NewReader(record)
	version := r.Byte()
	if version != stateVersion {
		return s, fmt.Errorf("its record has version %d, not %d: run the release that wrote it, or empty the store", version, stateVersion)
	}
	s.incarnation = uint32(r.Uvarint(math.MaxUint32))
	s.rank = rank(r.Uvarint(uint64(maxRank)))
	s.floor = time.Duration(r.Uvarint(uint64(engine.MaxTimeout)))
	s.leader = vigil.ID(r.Text(wire.MaxID))
	for range r.Uvarint(maxPastInstances) {
		s.instances = append(s.instances, instance{hash: r.Fixed(8), epoch: r.Fixed(8), seq: r.Uvarint(maxSeq)})
	}
	if r.Len() > 0 && r.Byte() == promiseFollows {
		to := r.Fixed(8)
		hold := time.Duration(r.Uvarint(uint64(maxHold/time.Millisecond))) * time.Millisecond
		if hold > 0 {
			s.promise = promise{to, hold}
		}
	}
	if !r.OK() {
		return state{}, errors.New("its record is damaged: empty the store, and the node starts as a new one")
	}
	return s, nil
}
