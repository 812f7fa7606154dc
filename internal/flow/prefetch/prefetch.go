// Package prefetch asks the processor to bring memory into its cache, and does not wait for it.
// That is only a hint: it reads nothing, so it cannot race or fault.
package prefetch

import "unsafe"

// longest bounds a slice's hint. Beyond it, the processor notices a run of reads by itself.
const longest = 512

// Value fetches what the pointer points to.
func Value[T any](pointer *T) { fetch(unsafe.Pointer(pointer), unsafe.Sizeof(*pointer)) }

// Slice fetches the start of a slice's storage, whatever its length.
func Slice[T any](slice []T) {
	if cap(slice) > 0 {
		first := unsafe.SliceData(slice)
		fetch(unsafe.Pointer(first), min(uintptr(cap(slice))*unsafe.Sizeof(*first), longest))
	}
}
