package vigiltest_test

import (
	"encoding/binary"
	"errors"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"
	"unicode/utf16"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/vigiltest"
)

const (
	sampleEdges = "10 2\n2 0\n0 2\n"
	sampleTrace = "# interval_ms=55 kind=rtt\n48000\n-\n0\n"
)

// asPeopleSaveIt returns text in the forms that must all read alike.
func asPeopleSaveIt(text string) map[string]string {
	wide := func(order binary.AppendByteOrder) string {
		var raw []byte
		for _, unit := range utf16.Encode([]rune("\uFEFF" + text)) {
			raw = order.AppendUint16(raw, unit)
		}
		return string(raw)
	}
	return map[string]string{
		"plain":           text,
		"no last newline": strings.TrimSpace(text),
		"CRLF":            strings.ReplaceAll(text, "\n", "\r\n"),
		"CR":              strings.ReplaceAll(text, "\n", "\r"),
		"byte-order mark": "\uFEFF" + text,
		"UTF-16LE":        wide(binary.LittleEndian),
		"UTF-16BE":        wide(binary.BigEndian),
		"blank lines":     "\n \n" + strings.ReplaceAll(text, "\n", " \n\n\t"),
		"tabs":            strings.ReplaceAll(text, " ", "\t"),
		"comments":        "# K\xf6ln\n" + strings.ReplaceAll(text, "\n", " # remark\n"),
	}
}

func TestReadEdges(t *testing.T) {
	want := vigiltest.Topology{Nodes: []vigil.ID{"n0", "n2", "n10"}, Edges: [][2]vigil.ID{{"n10", "n2"}, {"n2", "n0"}}}
	for form, text := range asPeopleSaveIt(sampleEdges) {
		got, err := vigiltest.ReadEdges(strings.NewReader(text))
		require.NoError(t, err, form)
		assert.Equal(t, want, got, form)
	}
}

func TestReadTrace(t *testing.T) {
	want := &vigiltest.Trace{Interval: 55 * time.Millisecond, RoundTrips: []time.Duration{48 * time.Millisecond, -1, 0}}
	for form, text := range asPeopleSaveIt(sampleTrace) {
		got, err := vigiltest.ReadTrace(strings.NewReader(text))
		require.NoError(t, err, form)
		assert.Equal(t, want, got, form)
	}
}

func TestAMalformedEdgeListIsRefusedWithItsLine(t *testing.T) {
	for text, want := range map[string]string{
		"":                  "no edge",
		"# only this\n":     "no edge",
		"0 1\r\n\r\n2\r\n":  `line 3: "2" is not an edge`,
		"0 1 0.5":           `line 1: "0 1 0.5" is not an edge`,
		"0,1":               `line 1: "0,1" is not an edge`,
		"from to\n0 1":      `line 1: "from" is not a node`,
		"0 1\n1 -2":         `line 2: "-2" is not a node`,
		"0 99999999999":     `line 1: "99999999999" is not a node`,
		"0 1\n#\n3 3":       "line 3: node 3 is linked to itself",
		"0\x00 \x001\x00\n": "line 1: it has a NUL byte",
	} {
		_, err := vigiltest.ReadEdges(strings.NewReader(text))
		assert.ErrorContains(t, err, want, "%q", text)
	}
}

func TestAMalformedTraceIsRefusedWithItsLine(t *testing.T) {
	const header = "# interval_ms=55 kind=rtt\n"
	for text, want := range map[string]string{
		header:                             "no sample",
		"\n48000\n":                        `line 2: "48000" comes before the header`,
		"# interval_ms=0\n1":               `line 1: interval_ms is "0"`,
		"# interval_ms=1h5\n1":             `line 1: interval_ms is "1h5"`,
		"# interval_ms=5 kind=owd\n1":      `line 1: kind is "owd"`,
		header + "1\n48.5":                 `line 3: "48.5" is not a round trip`,
		header + "-1":                      `line 2: "-1" is not a round trip`,
		header + "9999999999999999":        `line 2: "9999999999999999" is not a round trip`,
		header + "1\n# interval_ms=220\n1": "line 3: interval_ms changes from 55ms to 220ms",
	} {
		_, err := vigiltest.ReadTrace(strings.NewReader(text))
		assert.ErrorContains(t, err, want, "%q", text)
	}
}

func TestTheReadersPassOnAReadError(t *testing.T) {
	failure := errors.New("the disk has gone")
	_, err := vigiltest.ReadEdges(iotest.ErrReader(failure))
	require.ErrorIs(t, err, failure)
	_, err = vigiltest.ReadTrace(iotest.ErrReader(failure))
	require.ErrorIs(t, err, failure)
}

func FuzzReadEdges(f *testing.F) {
	for _, text := range asPeopleSaveIt(sampleEdges) {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		topology, err := vigiltest.ReadEdges(strings.NewReader(text))
		if err != nil {
			require.Regexp(t, `line \d+: |no edge`, err.Error())
			return
		}
		again, err := vigiltest.ReadEdges(strings.NewReader(strings.NewReplacer("n", "", "-", " ", " ", "\n").Replace(topology.String())))
		require.NoError(t, err)
		require.Equal(t, topology, again)
	})
}

func FuzzReadTrace(f *testing.F) {
	for _, text := range asPeopleSaveIt(sampleTrace) {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		trace, err := vigiltest.ReadTrace(strings.NewReader(text))
		if err != nil {
			require.Regexp(t, `line \d+: |no sample`, err.Error())
			return
		}
		require.Positive(t, trace.Interval)
		require.GreaterOrEqual(t, slices.Min(trace.RoundTrips), time.Duration(-1))
	})
}
