package vigiltest

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/vigil-fd/vigil"
)

// source returns a Go statement that makes the story, to be pasted into a test.
func (s Story) source() string {
	var l literal
	l.add("Seed", s.Seed != 0, fmt.Sprint(s.Seed))
	l.add("Topology", true, s.Topology.source())
	l.add("Channel", true, s.Channel.source())
	l.duration("StartUp", s.StartUp)
	l.add("Evidence", s.Evidence, "true")
	l.duration("Age", s.Age)
	l.add("Flaps", len(s.Flaps) > 0, sliceSource("Flap", s.Flaps, Flap.source))
	l.add("Faults", len(s.Faults) > 0, sliceSource("Fault", s.Faults, Fault.source))
	return "story := vigiltest.Story{\n\t" + strings.Join(l, ",\n\t") + ",\n}"
}

func (t Topology) source() string {
	if len(t.Edges) == 0 && slices.Equal(t.Nodes, Nodes(len(t.Nodes)).Nodes) {
		return fmt.Sprintf("vigiltest.Nodes(%d)", len(t.Nodes))
	}
	edges := make([]string, len(t.Edges))
	for i, e := range t.Edges {
		edges[i] = idsSource(e[:])
	}
	var l literal
	l.add("Nodes", true, "[]vigil.ID"+idsSource(t.Nodes))
	l.add("Edges", len(edges) > 0, "[][2]vigil.ID"+literal(edges).String())
	return "vigiltest.Topology" + l.String()
}

func (c Channel) source() string {
	var l literal
	l.duration("Delay", c.Delay)
	l.duration("Jitter", c.Jitter)
	l.number("Loss", c.Loss)
	l.number("Burst", c.Burst)
	l.number("Duplicate", c.Duplicate)
	l.add("K", c.K != 0, fmt.Sprint(c.K))
	l.duration("D", c.D)
	// These cannot be written out. The names make the compiler ask for them.
	l.add("Trace", c.Trace != nil, "yourTrace")
	l.add("Shape", c.Shape != nil, "yourShape")
	return "vigiltest.Channel" + l.String()
}

func (f Fault) source() string {
	var l literal
	l.duration("After", f.After)
	l.add("Kind", true, f.Kind.source())
	l.id("Node", f.Node)
	l.id("Other", f.Other)
	l.add("Side", len(f.Side) > 0, "[]vigil.ID"+idsSource(f.Side))
	l.duration("For", f.For)
	l.number("Rate", f.Rate)
	l.add("Size", f.Size != 0, fmt.Sprint(f.Size))
	return l.String()
}

func (f Flap) source() string {
	var l literal
	l.add("Kind", true, f.Kind.source())
	l.id("Node", f.Node)
	l.id("Other", f.Other)
	l.duration("Down", f.Down)
	l.duration("Up", f.Up)
	return l.String()
}

// source returns the kind's constant, whose name is the words of String, each with a capital.
func (k FaultKind) source() string {
	if int(k) >= len(faultNames) {
		return "vigiltest." + k.String()
	}
	name := "vigiltest.Fault"
	for word := range strings.FieldsSeq(k.String()) {
		name += strings.ToUpper(word[:1]) + word[1:]
	}
	return name
}

func sliceSource[T any](typeName string, elements []T, source func(T) string) string {
	text := "[]vigiltest." + typeName + "{\n"
	for _, e := range elements {
		text += "\t\t" + source(e) + ",\n"
	}
	return text + "\t}"
}

func idsSource(ids []vigil.ID) string {
	var l literal
	for _, id := range ids {
		l = append(l, fmt.Sprintf("%q", id))
	}
	return l.String()
}

// literal is the elements of a composite literal. Its methods leave out fields that are zero.
type literal []string

func (l literal) String() string { return "{" + strings.Join(l, ", ") + "}" }

func (l *literal) add(field string, set bool, value string) {
	if set {
		*l = append(*l, field+": "+value)
	}
}

func (l *literal) id(field string, id vigil.ID)   { l.add(field, id != "", fmt.Sprintf("%q", id)) }
func (l *literal) number(field string, x float64) { l.add(field, x != 0, fmt.Sprint(x)) }

func (l *literal) duration(field string, d time.Duration) {
	switch {
	case d%time.Second == 0:
		l.add(field, d != 0, fmt.Sprintf("%d * time.Second", d/time.Second))
	case d%time.Millisecond == 0:
		l.add(field, true, fmt.Sprintf("%d * time.Millisecond", d/time.Millisecond))
	default:
		l.add(field, true, fmt.Sprintf("%d * time.Nanosecond", d))
	}
}
