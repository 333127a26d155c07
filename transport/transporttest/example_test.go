package transporttest_test

import (
	"testing"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/transport/transporttest"
	"github.com/vigil-fd/vigil/transport/udp"
)

func ExampleRun() {
	// This is the body of a test in the transport's own package.
	_ = func(t *testing.T) {
		transporttest.Run(t, transporttest.Network{
			Open: func(t *testing.T) (vigil.Transport, vigil.Addr) {
				socket, err := udp.Listen("127.0.0.1:0")
				if err != nil {
					t.Fatal(err)
				}
				t.Cleanup(func() { _ = socket.Close() })
				return socket, socket.Addr()
			},
		})
	}
}
