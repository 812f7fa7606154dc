//go:build amd64 || arm64

package prefetch

import "unsafe"

// fetch is in assembly because Go offers no other way to the instruction.
//
//go:noescape
func fetch(start unsafe.Pointer, size uintptr)
