package doctor

import (
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"strings"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/keys"
	"github.com/vigil-fd/vigil/internal/membership"
	"github.com/vigil-fd/vigil/internal/membership/link"
	"github.com/vigil-fd/vigil/internal/wire"
)

// patience is how long a silence must last to count. It is a node's default Timeout, and a
// variable so that tests can shorten it.
var patience = 2 * time.Second

// tries is how many inquiries go out in that time, so that ordinary loss is not taken for a block.
const tries = 12

// dialect is what two nodes must share to understand each other.
type dialect struct {
	protocol, cluster string
	keyring           *vigil.Keyring
}

func (d dialect) envelope() *wire.Envelope {
	return wire.NewEnvelope(d.protocol, d.cluster, (*keys.Ring)(d.keyring))
}

// probe is one way of asking a seed.
type probe struct {
	*caller
	from    vigil.ID
	dialect dialect
	overTCP bool
	size    int // of the packet, or 0 for as small as it can be
}

// reply is what came of a probe.
type reply struct {
	answered bool
	link.Answer
	rtt time.Duration
	err error // of the last attempt to send
}

// wrap puts a body into a packet of the probe's dialect and size.
func (p probe) wrap(body []byte) []byte {
	envelope := p.dialect.envelope()
	padding := max(p.size-len(envelope.Wrap(nil, body)), 0)
	return envelope.Wrap(nil, append(body, make([]byte, padding)...))
}

func (p probe) inquiry(number uint64) []byte {
	return link.Inquiry{From: p.from, To: vigil.Addr(p.to.String()), Number: number}.Append(nil)
}

func (p probe) query(number uint64) []byte {
	return membership.Query{Number: number, ID: p.from}.Append(nil)
}

// ask sends inquiries, until one is answered or patience runs out.
func (p probe) ask() reply {
	var answer link.Answer
	rtt, answered, err := p.exchange(tries, p.inquiry, func(body []byte) (number uint64, ok bool) {
		answer, ok = link.ParseAnswer(body)
		return answer.Number, ok
	})
	if !answered {
		return reply{err: err}
	}
	return reply{answered: true, Answer: answer, rtt: rtt}
}

// askStanding asks what this node would find on joining. A released seed does not answer that.
func (p probe) askStanding(requests int) (membership.Standing, bool) {
	var standing membership.Standing
	_, answered, _ := p.exchange(requests, p.query, func(body []byte) (number uint64, ok bool) { // ask has reported any error
		standing, ok = membership.ParseStanding(body)
		return standing.Number, ok
	})
	if !answered {
		return membership.Standing{}, false
	}
	return standing, true
}

// exchange sends up to the given number of requests, each with a new number, until parse finds
// one of those numbers in a body that has come back. err is that of the last attempt to send.
func (p probe) exchange(requests int, request func(number uint64) []byte, parse func(body []byte) (number uint64, ok bool)) (rtt time.Duration, answered bool, err error) {
	packets, stop := p.listen()
	defer stop()
	sentAt := make(map[uint64]time.Time)
	retry := time.NewTimer(0)
	defer retry.Stop()
	for {
		select {
		case <-retry.C:
			if len(sentAt) == requests {
				return 0, false, err
			}
			number := rand.Uint64() | 1
			sentAt[number] = time.Now()
			err = p.send(p.overTCP, p.wrap(request(number)))
			retry.Reset(patience / tries)
		case packet := <-packets:
			body, _ := p.dialect.envelope().Open(packet) // nil if it fails, which is no answer
			number, ok := parse(body)
			if at, ours := sentAt[number]; ok && ours {
				return time.Since(at), true, nil
			}
		}
	}
}

// isRefusal goes by the text, because the error's number differs between systems.
// Windows reports a closed UDP port as a connection that was forcibly closed.
func isRefusal(err error) bool {
	return err != nil && (strings.Contains(err.Error(), "refused") || strings.Contains(err.Error(), "forcibly closed"))
}

// tcpPort is what a connection to the seed's TCP port finds.
type tcpPort uint8

const (
	tcpUnreachable tcpPort = iota
	tcpRefused
	tcpMute    // it accepts, and says nothing
	tcpForeign // it says something else, or hangs up
	tcpVigil
)

// preface is how a vigil node begins each TCP connection, whatever its key and cluster name.
const preface = "vigil"

func knock(endpoint netip.AddrPort) (tcpPort, error) {
	conn, err := net.DialTimeout("tcp", endpoint.String(), patience)
	if isRefusal(err) {
		return tcpRefused, err
	}
	if err != nil {
		return tcpUnreachable, err
	}
	defer func() { _ = conn.Close() }()
	_ = conn.SetDeadline(time.Now().Add(patience)) // it fails only on a closed socket
	greeting := make([]byte, len(preface))
	n, err := io.ReadFull(conn, greeting)
	switch {
	case string(greeting) == preface:
		return tcpVigil, nil
	case n == 0 && errors.Is(err, os.ErrDeadlineExceeded):
		return tcpMute, nil
	}
	return tcpForeign, nil
}
