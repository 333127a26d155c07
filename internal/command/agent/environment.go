package agent

import (
	"flag"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/vigil-fd/vigil/internal/command/remote"
)

const variablePrefix = "VIGIL_"

// serviceVariable matches what Kubernetes sets in every pod for a Service named vigil or vigil-something.
var serviceVariable = regexp.MustCompile(`_(SERVICE_HOST|PORT)($|_)`)

// variableFor returns the variable that stands for a flag: VIGIL_KEY_FILE for -key-file.
func variableFor(flagName string) string {
	return variablePrefix + strings.ToUpper(strings.ReplaceAll(flagName, "-", "_"))
}

// readEnvironment sets each flag that the command line left out from its variable.
func (s *settings) readEnvironment(f *flag.FlagSet) error {
	flagOf := make(map[string]string)
	f.VisitAll(func(each *flag.Flag) { flagOf[variableFor(each.Name)] = each.Name })
	delete(flagOf, variableFor("tag")) // deployments often keep an image's tag under that name
	for _, entry := range s.environ {
		variable, value, _ := strings.Cut(entry, "=")
		// A file of variables that was saved on Windows leaves a CR on each.
		value = strings.TrimSpace(value)
		name, known := flagOf[variable]
		if !known {
			if strings.HasPrefix(variable, variablePrefix) && variable != remote.TokenVariable && !serviceVariable.MatchString(variable) {
				s.unknownVariables = append(s.unknownVariables, variable)
			}
			continue
		}
		// Templates leave variables empty for "no value". For the key file that must be an error.
		isUnset := value == "" && name != "key-file"
		if isUnset || isGiven(f, name) {
			continue
		}
		if err := f.Set(name, value); err != nil {
			return fmt.Errorf("invalid value %q for %s: %w; see -h", value, variable, explainParseError(f, name, err))
		}
		s.fromEnvironment = append(s.fromEnvironment, name)
	}
	return nil
}

func isGiven(f *flag.FlagSet, name string) (given bool) {
	f.Visit(func(each *flag.Flag) { given = given || each.Name == name })
	return given
}

// explain returns err in terms of flags, and says which of those came from a variable, since
// the operator will not find them on the command line.
func (s *settings) explain(err error) string {
	message := s.inFlags(err.Error())
	words := strings.FieldsFunc(message, func(r rune) bool { return strings.ContainsRune(" :,;", r) })
	for _, name := range s.fromEnvironment {
		if slices.Contains(words, "-"+name) {
			message += fmt.Sprintf(" (-%s is from %s)", name, variableFor(name))
		}
	}
	return message
}
