package agent

import (
	"errors"
	"flag"
	"regexp"
	"strings"
	"time"
)

// parseError is all that package flag says of a bad time, number or truth value.
const parseError = "parse error"

// flagInError finds the flag's name at the end of an error of package flag.
var flagInError = regexp.MustCompile(`-([\w-]+): ` + parseError + `$`)

// explainParseError puts what a flag takes in place of the words "parse error". name is
// that of the flag, or "" if err ends with it. Any other error is returned as it is.
func explainParseError(f *flag.FlagSet, name string, err error) error {
	if match := flagInError.FindStringSubmatch(err.Error()); match != nil {
		name = match[1]
	}
	start, isBare := strings.CutSuffix(err.Error(), parseError)
	if !isBare || f.Lookup(name) == nil {
		return err
	}
	getter, ok := f.Lookup(name).Value.(flag.Getter)
	if !ok {
		return err
	}
	switch getter.Get().(type) {
	case time.Duration:
		return errors.New(start + "a time is a number and its unit, with no space or comma, such as 5s, 1.5s, 500ms or 2m")
	case bool:
		return errors.New(start + "use true or false")
	default:
		return errors.New(start + "use a whole number, such as 3")
	}
}
