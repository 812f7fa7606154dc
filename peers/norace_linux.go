//go:build !race

package peers

func raceBeforeWrite([]byte)        {}
func raceAfterRead(uintptr, []byte) {}
