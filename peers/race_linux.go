//go:build race

package peers

import (
	"runtime"
	"syscall"
	"unsafe"
)

// syscall.Read and syscall.Write tell the race detector that a read follows its write, through a variable that only
// they can name. Raw system calls do not, so each is paired with an ordinary call that moves no bytes.

func raceBeforeWrite(data []byte) {
	runtime.RaceReadRange(unsafe.Pointer(unsafe.SliceData(data)), len(data))
	_, _ = syscall.Write(-1, nil)
}

func raceAfterRead(descriptor uintptr, data []byte) {
	runtime.RaceWriteRange(unsafe.Pointer(unsafe.SliceData(data)), len(data))
	_, _ = syscall.Read(int(descriptor), nil)
}
