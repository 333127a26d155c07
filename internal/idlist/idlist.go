// Package idlist names members in a message, which must stay short however many they are.
package idlist

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/vigil-fd/vigil"
)

// Plain names at most the given number of IDs, and counts the rest: a, b and 3 more.
func Plain(ids []vigil.ID, most int) string {
	return format(ids, most, ", ", func(id string) string { return id })
}

// Quoted is Plain for messages about settings, which quote what the user wrote: "a" "b" and 3 more.
func Quoted(ids []vigil.ID, most int) string { return format(ids, most, " ", strconv.Quote) }

func format(ids []vigil.ID, most int, separator string, spell func(string) string) string {
	var names []string
	for _, id := range ids[:min(len(ids), most)] {
		names = append(names, spell(string(id)))
	}
	text := strings.Join(names, separator)
	if len(ids) > most {
		text += fmt.Sprintf(" and %d more", len(ids)-most)
	}
	return text
}
