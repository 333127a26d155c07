package cluster_test

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster"
	"github.com/vigil-fd/vigil/vigiltest"
)

func TestAQuietNodeWithKeysSendsFourShortPacketsASecond(t *testing.T) {
	const nodes, udpHeader = 16, 28
	ring, err := vigil.NewKeyring(bytes.Repeat([]byte{1}, 32))
	require.NoError(t, err)
	f := newFleet(t, vigiltest.NewNetwork(1), nodes, func(cfg *vigil.Config, _ *cluster.Options) { cfg.Keyring = ring })
	f.StartAll(second)
	f.Run(minute)

	sent, began := 0, f.Now()
	f.Tap(func(p vigiltest.Packet) { sent += len(p.Bytes) + udpHeader })
	f.Run(minute)
	assert.LessOrEqual(t, float64(sent)/nodes/(f.Now()-began).Seconds(), 4.0*(25+udpHeader))
}
