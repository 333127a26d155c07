package servers

import (
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"syscall"
)

// loopbackHost returns an address of the server's own. On 127.0.0.1, another test's
// socket could take a free port before the server had bound it.
func loopbackHost() string {
	return fmt.Sprintf("127.%d.%d.%d", 1+rand.N(254), rand.N(256), 1+rand.N(254))
}

// endWithParent keeps a test that panics or times out from leaving its server behind.
func endWithParent(cmd *exec.Cmd, signal syscall.Signal) {
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = new(syscall.SysProcAttr)
	}
	cmd.SysProcAttr.Pdeathsig = signal
}

// dropRoot makes cmd run as the user nobody, who is given the files, if it would run as root.
func dropRoot(cmd *exec.Cmd, files ...string) error {
	const nobody = 65534
	if os.Geteuid() != 0 {
		return nil
	}
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	for _, file := range files {
		if err := os.Chown(file, nobody, nobody); err != nil {
			return err
		}
	}
	return nil
}
