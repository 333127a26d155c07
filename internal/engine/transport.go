package engine

import (
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/problem"
)

// listen has the transport's packets delivered to this node, and its problems raised here, until stop is called.
func (n *Node) listen() (stop func(), err error) {
	transport := n.port.config.Transport
	stopPackets, err := transport.Listen(n.deliver)
	source := problem.SourceOf(transport)
	if err != nil || source == nil {
		return stopPackets, err
	}
	stopProblems := source.Subscribe(func(kind *problem.Kind, detail string) {
		n.Do(func(mono.Time) { n.port.Raise(kind, "", detail) })
	})
	return func() {
		stopProblems()
		stopPackets()
	}, nil
}
