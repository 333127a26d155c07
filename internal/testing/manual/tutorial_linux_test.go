package manual

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

var (
	fencedBlock = regexp.MustCompile("(?s)```(\\w*)\n(.*?)```")
	promptLine  = regexp.MustCompile(`^(\w*)\$ (.*)\n`)
	// timeOrAge matches what differs from run to run: a time of day, a token, or the FOR column of vigil members.
	timeOrAge = regexp.MustCompile(`\d{4}-\d\d-\d\d [\d:.]+|\d{13}|\b(\d+m)?\d+s\b`)
)

// With -v, this prints the output of each command, for quoting on the page.
func TestTheTutorialRunsAsWritten(t *testing.T) {
	t.Parallel()
	page, err := os.ReadFile(filepath.Join(root, "docs", "tutorial.md"))
	require.NoError(t, err)
	build, rest, found := strings.Cut(string(page), "\n## One process\n")
	require.True(t, found)
	oneProcess, threeMachines, found := strings.Cut(rest, "\n## Three machines\n")
	require.True(t, found)

	// Each part waits six seconds for its first election, so they run side by side.
	for name, part := range map[string]string{"one process": oneProcess, "three machines": threeMachines} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := &reader{sandbox: newSandbox(t), machines: map[string]*shell{}}
			r.follow(build + part)
			require.Positive(t, r.outputsChecked)
		})
	}
}

// reader does what the tutorial says.
type reader struct {
	*sandbox
	machines       map[string]*shell
	outputsChecked int
}

func (r *reader) follow(page string) {
	for _, block := range fencedBlock.FindAllStringSubmatch(page, -1) {
		switch language, text := block[1], block[2]; language {
		case "sh":
			// Any command of the block that fails ends it, with that command's status.
			r.must("block() { trap 'trap - ERR; return 1' ERR\n" + text + "trap - ERR; }; block")
		case "go":
			r.write("tour/main.go", text)
		case "console":
			for _, s := range parseSteps(r.t, text) {
				r.take(s)
			}
		default:
			r.t.Fatalf("a block of %q is not run", language)
		}
	}
}

// step is one command of a console block, and the output that the page shows for it.
type step struct{ prompt, command, output string }

func parseSteps(t *testing.T, block string) (steps []step) {
	for line := range strings.Lines(block) {
		if match := promptLine.FindStringSubmatch(line); match != nil {
			steps = append(steps, step{prompt: match[1], command: match[2]})
			continue
		}
		require.NotEmpty(t, steps, "output without a command: %s", line)
		steps[len(steps)-1].output += line
	}
	return steps
}

// take runs a step. One that has output only looks at the cluster, so it is repeated until
// that has caught up with the page.
func (r *reader) take(s step) {
	for _, terminal := range r.terminals(s.prompt) {
		if s.output == "" {
			terminal.must(s.command)
			continue
		}
		matches := func(output string) bool { return slices.Equal(stableLines(s.output), stableLines(output)) }
		output, matched := terminal.await(s.command, matches)
		r.t.Logf("%s$ %s\n%s", s.prompt, s.command, output)
		require.True(r.t, matched, "the page shows:\n%s", s.output)
		r.outputsChecked++
	}
}

func (r *reader) terminals(prompt string) []*shell {
	switch prompt {
	case "":
		return []*shell{r.shell}
	case "all":
		return slices.Concat(r.terminals("a"), r.terminals("b"), r.terminals("c"))
	}
	if r.machines[prompt] == nil {
		r.machines[prompt] = r.enter(prompt)
	}
	return []*shell{r.machines[prompt]}
}

// stableLines drops times and the widths of columns. It also sorts the lines, since events
// about members and about the leader are printed by different goroutines.
func stableLines(output string) (lines []string) {
	for line := range strings.Lines(output) {
		lines = append(lines, strings.Join(strings.Fields(timeOrAge.ReplaceAllString(line, "")), " "))
	}
	slices.Sort(lines)
	return lines
}
