package etcdtest

import (
	"os/exec"
	"syscall"
)

// endWithParent leaves no etcd behind when the tests panic or time out.
func endWithParent(command *exec.Cmd) {
	command.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
}
