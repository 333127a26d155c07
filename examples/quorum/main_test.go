package main

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestTheVerdictTurnsWhenAZoneFallsShort(t *testing.T) {
	var out strings.Builder
	require.NoError(t, run(&out))
	assert.Equal(t, `all up    east   3/2  west   4/2  edge   1/0.5  trusted, critical: []
e1 down   east   2/2  west   4/2  edge   1/0.5  trusted, critical: [e2 e3]
w2 down   east   2/2  west   3/2  edge   1/0.5  trusted, critical: [e2 e3 w1]
x1 down   east   2/2  west   3/2  edge 0.5/0.5  trusted, critical: [e2 e3 w1 x2 x3]
w3 down   east   2/2  west   2/2  edge 0.5/0.5  trusted, critical: [e2 e3 w1 x2 x3]
e2 down   east   1/2  west   2/2  edge 0.5/0.5  NOT TRUSTED
`, out.String())
}
