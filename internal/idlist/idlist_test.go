package idlist

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/vigil-fd/vigil"
)

func TestALongListIsCutShort(t *testing.T) {
	ids := []vigil.ID{"a", "b", "c"}
	assert.Equal(t, "a, b, c", Plain(ids, 3))
	assert.Equal(t, "a, b and 1 more", Plain(ids, 2))
	assert.Equal(t, `"a" "b" and 1 more`, Quoted(ids, 2))
}
