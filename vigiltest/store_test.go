package vigiltest_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil/vigiltest"
)

func storedIn(t *testing.T, s *vigiltest.Store) string {
	t.Helper()
	record, err := s.Load(t.Context())
	require.NoError(t, err)
	return string(record)
}

func TestAFullStoreKeepsItsRecordAndAWipedOneLosesIt(t *testing.T) {
	var s vigiltest.Store
	record := []byte("old")
	require.NoError(t, s.Save(t.Context(), record))
	record[0] = '!'
	s.SetFull(true)
	require.ErrorIs(t, s.Save(t.Context(), []byte("new")), vigiltest.ErrDiskFull)
	assert.Equal(t, "old", storedIn(t, &s))
	assert.Equal(t, 1, s.Saves())
	s.Wipe()
	assert.Empty(t, storedIn(t, &s))
}

func TestASlowSaveEndsWithItsDelayItsContextOrThePower(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var s vigiltest.Store
		s.Slow(time.Minute)
		start := time.Now()
		require.NoError(t, s.Save(t.Context(), []byte("old")))
		assert.Equal(t, time.Minute, time.Since(start))

		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		require.ErrorIs(t, s.Save(ctx, []byte("new")), context.DeadlineExceeded)

		for _, want := range []string{"old", "new"} {
			time.AfterFunc(time.Second, func() { s.LosePower(want == "new") })
			require.ErrorContains(t, s.Save(t.Context(), []byte("new")), "the power failed")
			assert.Equal(t, want, storedIn(t, &s))
		}
	})
}
