package impact

import (
	"slices"

	"github.com/vigil-fd/vigil"
)

// Trust is a verdict on a system. Its slices are the caller's own. A readiness
// check should ask for Trusted && !Stale.
type Trust struct {
	Trusted bool // every subset meets its threshold
	Stale   bool // the rest is old: a MessagePattern round is blocked, or the detector is closed

	// One entry for each subset, in the policy's order. Names and Thresholds are
	// those of the policy that gave this verdict, which may since have been replaced.
	Names      []string
	Thresholds []float64
	Levels     []float64 // the weight of the trusted nodes
	Margins    []float64 // the level less the threshold: negative when the subset is short

	// Critical lists, in ID order, the nodes whose loss alone would turn the
	// verdict. It is empty when the system is not trusted.
	Critical []vigil.ID
}

func (t Trust) clone() Trust {
	t.Names, t.Thresholds = slices.Clone(t.Names), slices.Clone(t.Thresholds)
	t.Levels, t.Margins = slices.Clone(t.Levels), slices.Clone(t.Margins)
	t.Critical = slices.Clone(t.Critical)
	return t
}

func (t Trust) equal(u Trust) bool {
	return t.Trusted == u.Trusted && t.Stale == u.Stale &&
		slices.Equal(t.Names, u.Names) && slices.Equal(t.Thresholds, u.Thresholds) &&
		slices.Equal(t.Levels, u.Levels) && slices.Equal(t.Margins, u.Margins) &&
		slices.Equal(t.Critical, u.Critical)
}
