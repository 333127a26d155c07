package link

import "github.com/vigil-fd/vigil"

// An Inquiry asks a node whether it would talk to the sender, for a diagnosis. It is the first
// hello of a handshake that never goes on, so it opens no link, and no member learns of it.
type Inquiry struct {
	From   vigil.ID
	To     vigil.Addr
	Number uint64 // not 0; the answer returns it
}

// Append appends the inquiry's body to b. Zeros may follow it, to make a larger packet.
func (q Inquiry) Append(b []byte) []byte {
	h := hello{epoch: q.Number, cookie: q.Number, id: q.From, to: q.To}
	return h.append(b)
}

// An Answer is a node's reply to an Inquiry.
type Answer struct {
	Number uint64
	Epoch  uint64
	From   vigil.ID   // empty if the answer would be far longer than the inquiry with it
	SeenAs vigil.Addr // where the inquiry came from, as that node saw it
}

// ParseAnswer reads a body, and reports whether it is an Answer.
func ParseAnswer(body []byte) (Answer, bool) {
	if len(body) == 0 || body[0] != kindHello {
		return Answer{}, false
	}
	h, ok := parseHello(body)
	return Answer{Number: h.proof, Epoch: h.epoch, From: h.id, SeenAs: h.to}, ok && h.proof != 0
}
