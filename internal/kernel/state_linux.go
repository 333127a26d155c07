package kernel

import "golang.org/x/sys/unix"

// TellsOfFIN says whether [GotFIN] works on this system.
const TellsOfFIN = true

func inCloseWait(fd uintptr) bool {
	info, err := unix.GetsockoptTCPInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_INFO)
	return err == nil && info.State == unix.BPF_TCP_CLOSE_WAIT // BPF's names for the states are the only ones exported
}
