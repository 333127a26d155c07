package udp_test

import (
	"fmt"
	"log"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/transport/udp"
)

func Example() {
	socket, err := udp.Listen("127.0.0.1:0")
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = socket.Close() }()

	// A detector does this when it gets the socket as its Config.Transport.
	received := make(chan string, 1)
	stop, err := socket.Listen(func(_ vigil.Addr, packet []byte) { received <- string(packet) })
	if err == nil {
		defer stop()
		err = socket.Send(socket.Addr(), []byte("hello"))
	}
	if err != nil {
		fmt.Println(err)
		return
	}
	fmt.Println(<-received)
	// Output: hello
}
