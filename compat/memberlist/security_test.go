package memberlist

import (
	"bytes"
	"io"
	"net"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func withLabel(label string) option { return func(c *Config) { c.Label = label } }

func TestAKeyringHidesPacketsAndStreams(t *testing.T) {
	for encrypted, options := range map[bool][]option{false: nil, true: {withKey(1)}} {
		inBubble(t, func(f *fixture) {
			nodes := f.settled(2, append(options, withMeta("secret meta"), withState([]byte("secret state")))...)
			require.NoError(t, nodes[0].SendReliable(nodes[1].LocalNode(), []byte("secret stream")))
			require.NoError(t, nodes[0].SendBestEffort(nodes[1].LocalNode(), []byte("secret packet")))
			synctest.Wait()
			assert.Len(t, nodes[1].received(), 2)
			for _, secret := range []string{"secret meta", "secret state", "secret stream", "secret packet"} {
				assert.Equal(t, !encrypted, bytes.Contains([]byte(f.overheard()), []byte(secret)), secret)
			}
		})
	}
}

func TestAnOutsiderIsRefusedWithTheCauseInTheLog(t *testing.T) {
	for cause, outside := range map[string][]option{
		"a key that this node lacks": {withKey(2), withLabel("ours")},
		"it is not encrypted":        {withLabel("ours")},
		`its label is "theirs"`:      {withKey(1), withLabel("theirs")},
		`its label is ""`:            {withKey(1)},
	} {
		inBubble(t, func(f *fixture) {
			member, outsider := f.start("member", withKey(1), withLabel("ours")), f.start("outsider", outside...)
			_, err := outsider.Join([]string{member.addr()})
			assert.ErrorIs(t, err, errHungUp)
			assert.ErrorIs(t, outsider.SendReliable(member.LocalNode(), []byte("m")), errHungUp)
			require.NoError(t, outsider.SendBestEffort(member.LocalNode(), []byte("m")))
			synctest.Wait()
			assert.Empty(t, member.received())
			assert.Equal(t, 3, bytes.Count([]byte(member.logText()), []byte(cause)), member.logText())
		})
	}
}

func TestEncryptionAuthenticatesTheLabel(t *testing.T) {
	theirs, _ := testConfig("a", withKey(1), withLabel("theirs"))
	ours, _ := testConfig("b", withKey(1), withLabel("ours"))
	require.NoError(t, installSecretKey(theirs))
	require.NoError(t, installSecretKey(ours))
	relabelled := theirs.wrap(appendLabel(nil, "ours"), []byte{byte(kindUser)}, "theirs", nil)
	_, err := ours.unwrapPacket(relabelled)
	assert.ErrorIs(t, err, errUnknownKey)
}

func TestKeysRotateInARunningCluster(t *testing.T) {
	inBubble(t, func(f *fixture) {
		nodes := f.settled(3, withKey(1))
		for _, step := range []func(*Keyring) error{
			func(k *Keyring) error { return k.AddKey(testKey(2)) },
			func(k *Keyring) error { return k.UseKey(testKey(2)) },
			func(k *Keyring) error { return k.RemoveKey(testKey(1)) },
		} {
			for _, n := range nodes {
				require.NoError(t, step(n.config.Keyring))
				time.Sleep(10 * time.Second)
			}
		}
		assert.Empty(t, nodes[0].takeEvents())
		f.join(f.start("new", withKey(2)), nodes[0])
		_, err := f.start("old", withKey(1)).Join([]string{nodes[0].addr()})
		assert.Error(t, err)
	})
}

func TestNeighbouringStagesOfARollOutShareACluster(t *testing.T) {
	verify := func(incoming, outgoing bool) option {
		return func(c *Config) { c.GossipVerifyIncoming, c.GossipVerifyOutgoing = incoming, outgoing }
	}
	anyLabel := func(c *Config) { c.SkipInboundLabelCheck = true }
	stages := [][]option{
		{func(c *Config) { c.Keyring = new(Keyring) }},
		{withKey(1), verify(false, false)},
		{withKey(1), verify(false, true)},
		{withKey(1)},
		{withKey(1), anyLabel},
		{withKey(1), anyLabel, withLabel("l")},
		{withKey(1), withLabel("l")},
	}
	for i := range len(stages) - 1 {
		inBubble(t, func(f *fixture) {
			a, b := f.start("a", stages[i]...), f.start("b", stages[i+1]...)
			f.join(a, b)
			f.join(b, a)
			time.Sleep(time.Minute)
			assert.Equal(t, []string{"join a", "join b"}, a.takeEvents(), "stage %d", i)
			assert.NotContains(t, a.logText()+b.logText(), "[WARN]", "stage %d", i)
		})
	}
}

func TestCIDRsAllowedKeepsOtherNetworksOut(t *testing.T) {
	for network, members := range map[string]int{"127.0.0.0/8": 2, "127.1.0.0/16": 0} {
		inBubble(t, func(f *fixture) {
			allowed, err := ParseCIDRs([]string{network})
			require.NoError(t, err)
			a, b := f.start("a", func(c *Config) { c.CIDRsAllowed = allowed }), f.start("b")
			f.join(b, a)
			require.NoError(t, b.SendBestEffort(a.LocalNode(), []byte("m")))
			synctest.Wait()
			assert.Equal(t, members, a.NumMembers())
			assert.Len(t, a.received(), members/2)
		})
	}
}

func TestIdleStreamsAreBoundedAndLockNobodyOut(t *testing.T) {
	inBubble(t, func(f *fixture) {
		a, b := f.start("a"), f.start("b")
		closed := make(chan struct{}, maxPending+100)
		for range cap(closed) {
			conn, err := b.transport.DialTimeout(a.addr(), time.Second)
			require.NoError(t, err)
			go func() {
				_, _ = io.Copy(io.Discard, conn)
				closed <- struct{}{}
			}()
		}
		synctest.Wait()
		assert.Len(t, closed, 100)
		f.join(b, a)
		time.Sleep(defaultTCPTimeout + time.Millisecond)
		assert.Len(t, closed, cap(closed))
	})
}

// startMessage opens a stream and sends chunks of a message that never ends.
func startMessage(from, to *testNode, chunks, size int) error {
	s, err := from.dial(to.LocalNode().FullAddress(), time.Second)
	if err != nil {
		return err
	}
	_, err = s.conn.Write(append([]byte{streamMark}, s.id[:]...))
	chunk := append([]byte{0, byte((size + 1) >> 16), byte((size + 1) >> 8), byte(size + 1), plainFormat}, make([]byte, size)...)
	for i := 0; i < chunks && err == nil; i++ {
		_, err = s.conn.Write(chunk)
	}
	return err
}

func TestStreamsAreBoundedInSizeAndNumber(t *testing.T) {
	inBubble(t, func(f *fixture) {
		a, b := f.start("a"), f.start("b")
		assert.Error(t, startMessage(b, a, 1, 2*chunkSize))
		assert.Error(t, startMessage(b, a, maxMessage/chunkSize+2, chunkSize))
		synctest.Wait()
		assert.Contains(t, a.logText(), errTooLong.Error())

		a.inbound.buffered.Add(maxBuffered - chunkSize)
		assert.Error(t, startMessage(b, a, 3, chunkSize))
		synctest.Wait()
		assert.Contains(t, a.logText(), errBufferFull.Error())
		assert.Zero(t, a.inbound.buffered.Add(chunkSize-maxBuffered))

		for range a.inbound.limits.active {
			require.NoError(t, startMessage(b, a, 1, 1))
		}
		synctest.Wait()
		assert.Error(t, b.SendReliable(a.LocalNode(), nil))
		time.Sleep(defaultTCPTimeout + time.Millisecond)
		assert.Contains(t, a.logText(), errTooManyStreams.Error())
		assert.NoError(t, b.SendReliable(a.LocalNode(), nil))
	})
}

// scriptedConn reads from a fixed text, and keeps what is written.
type scriptedConn struct {
	net.Conn
	in  io.Reader
	out bytes.Buffer
}

func (c *scriptedConn) Read(b []byte) (int, error)       { return c.in.Read(b) }
func (c *scriptedConn) Write(b []byte) (int, error)      { return c.out.Write(b) }
func (c *scriptedConn) Close() error                     { return nil }
func (c *scriptedConn) RemoteAddr() net.Addr             { return nil }
func (c *scriptedConn) LocalAddr() net.Addr              { return nil }
func (c *scriptedConn) SetReadDeadline(time.Time) error  { return nil }
func (c *scriptedConn) SetWriteDeadline(time.Time) error { return nil }

// dialledWith returns the bytes of a stream on which n has sent the given messages.
func dialledWith(t testing.TB, n *Memberlist, messages ...[]byte) []byte {
	conn := new(scriptedConn)
	s := n.newStream(conn)
	defer s.close()
	s.dialled, s.labels = true, []string{n.config.Label}
	for _, message := range messages {
		require.NoError(t, s.send(message))
	}
	return conn.out.Bytes()
}

func TestTheChunksOfAStreamCannotBeRearranged(t *testing.T) {
	inBubble(t, func(f *fixture) {
		n := f.start("n", withKey(1))
		const preamble, chunk = 1 + streamIDSize, chunkHeaderSize + encryptedOverhead + chunkSize
		sent := dialledWith(t, n.Memberlist, append([]byte{byte(kindReliable)}, make([]byte, 2*chunkSize)...))
		for name, tamper := range map[string]func(b []byte) []byte{
			"a chunk is dropped":  func(b []byte) []byte { return append(b[:preamble+chunk], b[preamble+2*chunk:]...) },
			"the end comes early": func(b []byte) []byte { b[preamble] |= 0x80; return b },
			"another stream's ID": func(b []byte) []byte { b[1]++; return b },
		} {
			assert.ErrorIs(t, n.serve(n.newStream(&scriptedConn{in: bytes.NewReader(tamper(bytes.Clone(sent)))})), errUnknownKey, name)
		}
		assert.Empty(t, n.received())
		assert.NoError(t, n.serve(n.newStream(&scriptedConn{in: bytes.NewReader(sent)})))
	})
}
