package cluster

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/vigil-fd/vigil"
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
	room := vigil.MaxMetaLen - len(encodeMeta("", priority, false))
	if len(encoded) > room {
		return "", fmt.Errorf("the tags take %d bytes, written as key=value,key=value: use at most %d, which is what is free of a member's %d bytes of metadata",
			len(encoded), room, vigil.MaxMetaLen)
	}
	return encoded, nil
}

func encodeMeta(encodedTags string, priority int, eligible bool) string {
	meta := encodedTags
	if priority != 0 {
		meta += ";" + priorityPrefix + strconv.Itoa(priority)
	}
	if !eligible {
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

// TagsOf returns the tags of a member of a cluster, such as that of an Event or a Pool, in a new map.
func TagsOf(m vigil.Member) map[string]string {
	tags := make(map[string]string)
	for rest, _ := cutUnescaped(m.Meta, ';'); rest != ""; {
		var pair string
		pair, rest = cutUnescaped(rest, ',')
		key, value := cutUnescaped(pair, '=')
		tags[unescaper.Replace(key)] = unescaper.Replace(value)
	}
	return tags
}

func decodeCandidacy(meta string) (priority int, eligible bool) {
	eligible = true
	_, parts := cutUnescaped(meta, ';')
	for part := range strings.SplitSeq(parts, ";") {
		if part == ineligiblePart {
			eligible = false
		}
		if digits, ok := strings.CutPrefix(part, priorityPrefix); ok {
			if parsed, err := strconv.ParseInt(digits, 10, 32); err == nil {
				priority = int(parsed)
			}
		}
	}
	return priority, eligible
}
