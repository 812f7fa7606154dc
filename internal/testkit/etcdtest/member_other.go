//go:build !linux

package etcdtest

import "os/exec"

// Freeze skips the test on this system.
func (c *Cluster) Freeze(int) { c.t.Skip("freezing a process needs Linux") }

func endWithParent(*exec.Cmd) {}
