package service

import (
	"log/slog"
	"sync"

	"github.com/coreos/go-systemd/v22/daemon"
)

// supervisor tells a service manager what the service is doing, as sd_notify(3) describes. It sends
// nothing unless NOTIFY_SOCKET is set.
type supervisor struct {
	logger *slog.Logger
	mutex  sync.Mutex
	// silent is set for an embedded agent, and once the drain begins, so that a reload that ends
	// after that does not report the service as ready again.
	silent bool
}

func (s *supervisor) ready() { s.notify(daemon.SdNotifyReady+"\nSTATUS=Serving\n", false) }

func (s *supervisor) reloading() {
	s.notify(daemon.SdNotifyReloading+"\n"+daemon.SdNotifyMonotonicUsec()+"STATUS=Reloading\n", false)
}

// reloadFailed leaves the cause out: any user can read the status, and a cause may quote a subscriber's row.
func (s *supervisor) reloadFailed() {
	s.notify(daemon.SdNotifyReady+"\nSTATUS=Serving, but the last reload failed: see the log\n", false)
}

func (s *supervisor) stopping() { s.notify(daemon.SdNotifyStopping+"\nSTATUS=Draining\n", true) }

func (s *supervisor) notify(state string, isLast bool) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.silent {
		return
	}
	s.silent = isLast
	if _, err := daemon.SdNotify(false, state); err != nil {
		s.logger.Warn("cannot reach the service manager that NOTIFY_SOCKET names", "error", err)
	}
}
