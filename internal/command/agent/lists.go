package agent

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/vigil-fd/vigil"
)

// Lists have commas between their items. With any other separator, several items would pass for
// one, and the mistake would show much later or never. These patterns find such an item.
var (
	twoIDs   = regexp.MustCompile(`[;\r\n]`)
	twoAddrs = regexp.MustCompile(`[;\r\n]|:\d+\s`)
	twoTags  = regexp.MustCompile(`[;\s][^;\s=]+\s*=|;$`)
)

// eachItem reads a flag that is a list, and that may be repeated. An empty value adds nothing,
// since templates leave it so. One that has only commas is the trace of items that were meant to be there.
func eachItem(severalInOne *regexp.Regexp, add func(string) error) func(string) error {
	return func(list string) error {
		items := 0
		for item := range strings.SplitSeq(list, ",") {
			if item = strings.TrimSpace(item); item == "" {
				continue
			}
			if severalInOne.MatchString(item) {
				return fmt.Errorf("%q %w", item, errSeparator)
			}
			if err := add(item); err != nil {
				return err
			}
			items++
		}
		if items == 0 && strings.Contains(list, ",") {
			return errors.New("the list has commas and no item: name at least one, or leave the flag out")
		}
		return nil
	}
}

var errSeparator = errors.New("looks like several items: separate them with commas")

func appendTo[S ~string](list *[]S) func(string) error {
	return func(item string) error {
		*list = append(*list, S(item))
		return nil
	}
}

// addPeer reads "id=address", or an address alone, whose ID is then learnt.
func (s *settings) addPeer(item string) error {
	id, addr := "", item
	if at := strings.LastIndexByte(item, '='); at >= 0 {
		id, addr = item[:at], item[at+1:]
	}
	s.peers = append(s.peers, vigil.Peer{ID: vigil.ID(strings.TrimSpace(id)), Addr: vigil.Addr(strings.TrimSpace(addr))})
	return nil
}

func (s *settings) addTags(list string) error {
	err := eachItem(twoTags, s.addTag)(list)
	if errors.Is(err, errSeparator) {
		return fmt.Errorf("%w, or if it is one tag, give it as -tag", err)
	}
	return err
}

func (s *settings) addTag(item string) error {
	key, value, isPair := strings.Cut(item, "=")
	key = strings.TrimSpace(key)
	switch _, repeated := s.tags[key]; {
	case repeated || !isPair || key == "":
		return fmt.Errorf("%q is not a key=value with a key of its own", item)
	case strings.ContainsAny(key[:1], `"'`): // as in a file of variables that no shell has read
		return fmt.Errorf("the key of %q begins with a quote: leave the quotes out", item)
	}
	if s.tags == nil {
		s.tags = make(map[string]string)
	}
	s.tags[key] = strings.TrimSpace(value)
	return nil
}
