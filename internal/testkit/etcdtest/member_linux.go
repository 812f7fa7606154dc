package etcdtest

import (
	"os/exec"
	"syscall"
)

// Freeze stops a member and leaves its connections open, as when its machine loses power. Restart ends that.
func (c *Cluster) Freeze(index int) {
	c.t.Helper()
	c.members[index].frozen = true
	c.check("freezing a member", c.members[index].process.Signal(syscall.SIGSTOP))
}

// endWithParent leaves no etcd behind when the tests panic or time out.
func endWithParent(command *exec.Cmd) {
	command.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
}
