package cluster

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster/internal/election"
)

// A member's metadata holds its tags, and then what the election needs:
//
//	role=cache,zone=a;p5;i
//
// Here the priority is 5, and the member is ineligible. Both parts are left out at their defaults.
// In a tag, a backslash comes before each of the four special characters. Readers skip a part
// after a semicolon that they do not know.
const (
	ineligiblePart = "i"
	priorityPrefix = "p"
)

var escaper = strings.NewReplacer(`\`, `\\`, `,`, `\,`, `=`, `\=`, `;`, `\;`)

// encodeTags checks tags, and writes them in order of key. It leaves room for the given priority
// and for being ineligible, so that SetEligible cannot fail.
func encodeTags(tags map[string]string, priority int) (string, error) {
	var pairs []string
	for _, key := range slices.Sorted(maps.Keys(tags)) {
		if key == "" {
			return "", errors.New("a tag has an empty key: give it a name")
		}
		pairs = append(pairs, escaper.Replace(key)+"="+escaper.Replace(tags[key]))
	}
	encoded := strings.Join(pairs, ",")
	room := vigil.MaxMetaLen - len(encodeMeta("", election.Candidacy{Priority: priority}))
	if len(encoded) > room {
		return "", fmt.Errorf("the tags take %d bytes, written as key=value,key=value: use at most %d, which is what is free of a member's %d bytes of metadata",
			len(encoded), room, vigil.MaxMetaLen)
	}
	return encoded, nil
}

func encodeMeta(encodedTags string, c election.Candidacy) string {
	meta := encodedTags
	if c.Priority != 0 {
		meta += ";" + priorityPrefix + strconv.Itoa(c.Priority)
	}
	if !c.Eligible {
		meta += ";" + ineligiblePart
	}
	return meta
}

// cutUnescaped is strings.Cut at the first separator that no backslash escapes.
func cutUnescaped(s string, separator byte) (before, after string) {
	for i := 0; i < len(s); i++ {
		switch s[i] {
		case '\\':
			i++
		case separator:
			return s[:i], s[i+1:]
		}
	}
	return s, ""
}

var unescaper = strings.NewReplacer(`\\`, `\`, `\,`, `,`, `\=`, `=`, `\;`, `;`)

func decodeTags(meta string) map[string]string {
	tags := make(map[string]string)
	for rest, _ := cutUnescaped(meta, ';'); rest != ""; {
		var pair string
		pair, rest = cutUnescaped(rest, ',')
		key, value := cutUnescaped(pair, '=')
		tags[unescaper.Replace(key)] = unescaper.Replace(value)
	}
	return tags
}

func decodeCandidacy(meta string) election.Candidacy {
	c := election.Candidacy{Eligible: true}
	_, parts := cutUnescaped(meta, ';')
	for part := range strings.SplitSeq(parts, ";") {
		if part == ineligiblePart {
			c.Eligible = false
		}
		if digits, ok := strings.CutPrefix(part, priorityPrefix); ok {
			if priority, err := strconv.ParseInt(digits, 10, 32); err == nil {
				c.Priority = int(priority)
			}
		}
	}
	return c
}
