package transport_test

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"log"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
)

// childKind is the variable that makes the test binary run as a child, with a transport of that kind.
const childKind = "VIGIL_TEST_TRANSPORT"

// runChild prints its address, and runs until its input ends. It obeys the packets
// that [obey] lists.
func runChild(kind string) {
	transport, err := listen(kind, "127.0.0.1:0")
	if err != nil {
		log.Fatal(err)
	}
	_, err = transport.Listen(func(from vigil.Addr, packet []byte) { obey(transport, from, string(packet)) })
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(transport.Addr())
	_, _ = io.Copy(io.Discard, os.Stdin)
	os.Exit(0)
}

func obey(transport watcher, from vigil.Addr, order string) {
	switch order {
	case "leave": // without closing the transport
		_ = transport.SendLast(from, []byte("left"))
		os.Exit(0)
	case "panic":
		_ = os.Stderr.Close()
		panic("as ordered")
	case "exhaust memory":
		_ = os.Stderr.Close()
		var hoard [][]byte
		for range 1 << 10 {
			hoard = append(hoard, bytes.Repeat([]byte{1}, 1<<20))
		}
		runtime.KeepAlive(hoard)
		os.Exit(0) // the limit has not bitten
	case "start a helper": // which ends with its input
		helper := exec.Command("cat")
		helper.Stdin = os.Stdin
		if err := helper.Start(); err != nil {
			log.Fatal(err)
		}
		_ = transport.Send(from, []byte("started"))
	}
}

type child struct {
	*os.Process
	addr vigil.Addr
}

func startChild(t testing.TB, kind string) child {
	cmd := exec.Command(os.Args[0])
	cmd.Env, cmd.Stderr = append(os.Environ(), childKind+"="+kind, "GORACE=atexit_sleep_ms=0"), os.Stderr
	_, err := cmd.StdinPipe()
	require.NoError(t, err)
	out, err := cmd.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	addr, err := bufio.NewReader(out).ReadString('\n')
	require.NoError(t, err)
	return child{cmd.Process, vigil.Addr(strings.TrimSpace(addr))}
}
