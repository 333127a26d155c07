// Package leasetest checks an implementation of [lease.Store], and has a store in
// memory whose faults a test can set.
package leasetest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/vigil-fd/vigil/lease"
	"github.com/vigil-fd/vigil/lease/internal/record"
)

// TestStore checks that a store keeps the contract of [lease.Store]. It calls open
// once for each subtest, and that must return a store with no records. The
// subtests make about 1,500 calls in all, so lift any limit on their rate.
func TestStore(t *testing.T, open func(t *testing.T) lease.Store) {
	for _, c := range checks {
		t.Run(c.name, func(t *testing.T) { c.run(trial{t, t.Context(), open(t)}) })
	}
}

var checks = []struct {
	name string
	run  func(trial)
}{
	{"SwapIsConditional", swapIsConditional},
	{"ADeletedKeyStaysDeleted", deletedKeyStaysDeleted},
	{"VersionsAreNeverUsedTwice", versionsAreNeverUsedTwice},
	{"KeysMayBeAnyText", keysMayBeAnyText},
	{"ValuesComeBackWhole", valuesComeBackWhole},
	{"AnEndedContextFailsTheCall", endedContextFailsTheCall},
	{"OneOfConcurrentWritersWins", oneOfConcurrentWritersWins},
	{"ConcurrentWritersLoseNoUpdate", concurrentWritersLoseNoUpdate},
}

// reporter is the part of testing.T that the checks use.
type reporter interface {
	Helper()
	Errorf(format string, args ...any)
	Fatalf(format string, args ...any)
}

// trial is one check's store, with calls that must succeed.
type trial struct {
	reporter
	ctx   context.Context
	store lease.Store
}

func (t trial) swap(key, version string, value []byte) string {
	t.Helper()
	next, err := t.store.Swap(t.ctx, lease.Record{Key: key, Version: version, Value: value})
	if err != nil {
		t.Fatalf("Swap of %q at version %q: %v", key, version, err)
	}
	if value != nil && next == "" {
		t.Fatalf("Swap of %q returned an empty version", key)
	}
	return next
}

func (t trial) wantConflict(key, version string, value []byte) {
	t.Helper()
	_, err := t.store.Swap(t.ctx, lease.Record{Key: key, Version: version, Value: value})
	if !errors.Is(err, lease.ErrConflict) {
		t.Fatalf("Swap of %q at the wrong version %q, with value %q: got %v, want ErrConflict", key, version, value, err)
	}
}

func (t trial) wantRecord(key, version string, value []byte) {
	t.Helper()
	got, err := t.store.Get(t.ctx, key)
	if err != nil {
		t.Fatalf("Get of %q: %v", key, err)
	}
	if got.Version != version || !bytes.Equal(got.Value, value) || (version != "" && got.Key != key) {
		t.Fatalf("Get of %q: got key %q, version %q and %.40q; want version %q and %.40q", key, got.Key, got.Version, got.Value, version, value)
	}
}

func (t trial) wantList(prefix string, want ...lease.Record) {
	t.Helper()
	got, err := t.store.List(t.ctx, prefix)
	if err != nil {
		t.Fatalf("List of %q: %v", prefix, err)
	}
	byKey := func(a, b lease.Record) int { return strings.Compare(a.Key, b.Key) }
	slices.SortFunc(got, byKey)
	slices.SortFunc(want, byKey)
	same := func(a, b lease.Record) bool {
		return a.Key == b.Key && a.Version == b.Version && bytes.Equal(a.Value, b.Value)
	}
	if !slices.EqualFunc(got, want, same) {
		t.Fatalf("List of %q:\n got %.40q\nwant %.40q", prefix, got, want)
	}
}

var one, two = []byte("one"), []byte("two")

func swapIsConditional(t trial) {
	t.wantRecord("k", "", nil)
	t.wantList("")
	first := t.swap("k", "", one)
	t.wantRecord("k", first, one)
	t.wantConflict("k", "", two)
	t.wantConflict("k", "", nil)

	second := t.swap("k", first, two)
	t.wantConflict("k", first, one)
	t.wantConflict("k", first, two)
	t.wantConflict("k", first, nil)
	t.wantRecord("k", second, two)
}

func deletedKeyStaysDeleted(t trial) {
	old := t.swap("k", "", one)
	t.swap("k", old, nil)
	t.wantConflict("k", old, two)
	t.wantConflict("k", old, nil)
	t.wantRecord("k", "", nil)
	t.wantList("")

	fresh := t.swap("k", "", one)
	t.wantConflict("k", old, two)
	t.wantConflict("k", old, nil)
	t.wantRecord("k", fresh, one)
}

func versionsAreNeverUsedTwice(t trial) {
	seen := map[string]bool{}
	for range 3 {
		version := ""
		for range 3 {
			version = t.swap("k", version, one)
			if seen[version] {
				t.Fatalf("version %q was used twice: an equal value, or a key that is created again, needs a new one", version)
			}
			seen[version] = true
		}
		t.swap("k", version, nil)
	}
}

func keysMayBeAnyText(t trial) {
	long := strings.Repeat("x", record.MaxKeyLen-1)
	keys := []string{
		"a", "A", "a ", "a/", "a/b", "a/b/c", "a-b", "a_b", "a.b", "a%", "a%2Fb", `a\b`, "ab",
		".", "..", "../a", "/", "-", "*", "CON", "'; --", `"`, "two\nlines", "nul\x00", "nul", "\xff\xfe", "\xff",
		"\u00e9", "e\u0301", "名前/🙂", long + "1", long + "2", "name/job", "session/0123456789abcdef-10000", "news",
	}
	var all []lease.Record
	for i, key := range keys {
		value := []byte(strconv.Itoa(i))
		all = append(all, lease.Record{Key: key, Version: t.swap(key, "", value), Value: value})
	}
	for _, r := range all {
		t.wantRecord(r.Key, r.Version, r.Value)
	}
	for _, prefix := range []string{"", "a", "A", "a/", "a_", "a%", `a\`, ".", "*", "nul\x00", "\xff", "名", long, "name/", "session/", "none"} {
		lacksPrefix := func(r lease.Record) bool { return !strings.HasPrefix(r.Key, prefix) }
		t.wantList(prefix, slices.DeleteFunc(slices.Clone(all), lacksPrefix)...)
	}
	for _, r := range all {
		t.swap(r.Key, r.Version, nil)
	}
	t.wantList("")
}

func valuesComeBackWhole(t trial) {
	const piece = `{"é": "\"<1>\""}`
	largest := bytes.Repeat([]byte(piece), record.MaxValueLen/len(piece))
	largest = append(largest, bytes.Repeat([]byte(" "), record.MaxValueLen-len(largest))...)
	key := strings.Repeat("k", record.MaxKeyLen)

	version := ""
	for _, value := range [][]byte{largest, {}, []byte(" {\"b\":1,  \"a\":2}\n"), []byte("\x00\xff\r\n"), one} {
		lent := bytes.Clone(value)
		version = t.swap(key, version, lent)
		clear(lent) // the store must have made its own copy
		if got, err := t.store.Get(t.ctx, key); err == nil {
			clear(got.Value) // and must hand out copies
		}
		t.wantRecord(key, version, value)
		t.wantList("k", lease.Record{Key: key, Version: version, Value: value})
	}
}

func endedContextFailsTheCall(t trial) {
	ended, cancel := context.WithCancel(t.ctx)
	cancel()
	_, getErr := t.store.Get(ended, "k")
	_, listErr := t.store.List(ended, "")
	_, swapErr := t.store.Swap(ended, lease.Record{Key: "k", Value: one})
	for call, err := range map[string]error{"Get": getErr, "List": listErr, "Swap": swapErr} {
		if err == nil || errors.Is(err, lease.ErrConflict) {
			t.Errorf("%s with a context that has ended: got %v, want the context's error", call, err)
		}
	}
}

const writers = 6

// oneOfConcurrentWritersWins races creates, then updates, then updates against deletes.
func oneOfConcurrentWritersWins(t trial) {
	var current lease.Record
	for round := range 30 {
		var mu sync.Mutex
		var winners []lease.Record
		var racers sync.WaitGroup
		for writer := range writers {
			r := lease.Record{Key: "k", Version: current.Version, Value: fmt.Appendf(nil, "%d by %d", round, writer)}
			if r.Version != "" && round%3 == 2 && writer > 0 {
				r.Value = nil
			}
			racers.Go(func() {
				version, err := t.store.Swap(t.ctx, r)
				mu.Lock()
				defer mu.Unlock()
				switch {
				case err == nil && r.Value == nil:
					winners = append(winners, lease.Record{})
				case err == nil:
					winners = append(winners, lease.Record{Version: version, Value: r.Value})
				case !errors.Is(err, lease.ErrConflict):
					t.Errorf("a writer that loses a race must get ErrConflict, and got: %v", err)
				}
			})
		}
		racers.Wait()
		if len(winners) != 1 {
			t.Fatalf("%d writers succeeded at version %q, want exactly one", len(winners), current.Version)
		}
		current = winners[0]
		t.wantRecord("k", current.Version, current.Value)
	}
}

// concurrentWritersLoseNoUpdate has the writers add to one counter. Each read, by
// Get or by List, must show every addition that was acknowledged before it began.
func concurrentWritersLoseNoUpdate(t trial) {
	const additions = 12
	t.swap("counter", "", []byte("0"))
	var acknowledged atomic.Int64
	add := func(byList bool) error {
		atLeast := acknowledged.Load()
		r, err := t.readCounter(byList)
		if err != nil {
			return err
		}
		n, err := strconv.ParseInt(string(r.Value), 10, 64)
		if err != nil || n < atLeast {
			return fmt.Errorf("a read gave %q after %d additions had been acknowledged", r.Value, atLeast)
		}
		r.Value = strconv.AppendInt(nil, n+1, 10)
		_, err = t.store.Swap(t.ctx, r)
		return err
	}

	var adders sync.WaitGroup
	for writer := range writers {
		adders.Go(func() {
			// Each conflict is due to another writer's success, which bounds the attempts.
			for done, attempts := 0, 0; done < additions && attempts < writers*additions; attempts++ {
				switch err := add(writer%2 == 0); {
				case err == nil:
					acknowledged.Add(1)
					done++
				case !errors.Is(err, lease.ErrConflict):
					t.Errorf("%v", err)
					return
				}
			}
		})
	}
	adders.Wait()
	if r, err := t.readCounter(false); err != nil || string(r.Value) != strconv.Itoa(writers*additions) {
		t.Errorf("the counter is %q after %d additions (error: %v)", r.Value, writers*additions, err)
	}
}

func (t trial) readCounter(byList bool) (lease.Record, error) {
	if !byList {
		return t.store.Get(t.ctx, "counter")
	}
	all, err := t.store.List(t.ctx, "count")
	if err != nil {
		return lease.Record{}, err
	}
	if len(all) != 1 {
		return lease.Record{}, fmt.Errorf("List gave %d records of a key that is being written, want one", len(all))
	}
	return all[0], nil
}
