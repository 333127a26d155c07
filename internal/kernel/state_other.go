//go:build !linux && !darwin

package kernel

// TellsOfFIN says whether [GotFIN] works on this system.
const TellsOfFIN = false

func inCloseWait(uintptr) bool { return false }
