package kernel

import "golang.org/x/sys/unix"

// TellsOfFIN says whether [GotFIN] works on this system.
const TellsOfFIN = true

const closeWait = 5 // TCPS_CLOSE_WAIT in netinet/tcp_fsm.h

func inCloseWait(fd uintptr) bool {
	info, err := unix.GetsockoptTCPConnectionInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_CONNECTION_INFO)
	return err == nil && info.State == closeWait
}
