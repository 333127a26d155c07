package membership

import (
	"encoding/hex"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestTheBytesOfAQueryAndItsAnswerStayTheSame(t *testing.T) {
	assert.Equal(t, "20"+"0000000000000007"+"0161", hex.EncodeToString(Query{Number: 7, ID: "a"}.Append(nil)))
	standing := Standing{Number: 7, Epoch: 9, Unready: true}
	body := standing.append(nil)
	assert.Equal(t, "21"+"0000000000000007"+"0000000000000009"+"01", hex.EncodeToString(body))
	assert.Less(t, len(body), 2*len(Query{}.Append(nil)), "an answer amplifies by less than two")

	parsed, ok := ParseStanding(append(body, "a later field"...))
	assert.True(t, ok)
	assert.Equal(t, standing, parsed)
	for length := range body {
		_, ok := ParseStanding(body[:length])
		assert.False(t, ok)
	}
}
