package servers

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
)

// outcome records how Require ends a test.
type outcome struct {
	testing.TB
	text string
}

func (o *outcome) Skip(args ...any)  { o.text = "skip: " + fmt.Sprint(args...) }
func (o *outcome) Fatal(args ...any) { o.text = "fail: " + fmt.Sprint(args...) }

func TestAMissingProgramSkipsATestButFailsItInCI(t *testing.T) {
	t.Setenv("VIGIL_SERVERS", t.TempDir())
	_, noPostgres := StartPostgres()
	_, noKubernetes := StartKubernetes()
	for ci, want := range map[string]string{"": "skip", "true": "fail"} {
		t.Setenv("CI", ci)
		for program, err := range map[string]error{"initdb": noPostgres, "kube-apiserver": noKubernetes} {
			o := &outcome{TB: t}
			Require(o, err)
			assert.Regexp(t, "^"+want+": "+program+" is missing; install .*/servers", o.text)
		}
	}
}
