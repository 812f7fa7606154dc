package agent

import (
	"runtime/debug"
	"time"

	"github.com/secant-dra/secant/backend"
)

// nextBackendState returns the state of a backend that opens now. It never goes on the wire, so it may count
// milliseconds. The caller is Start, or holds changeMutex.
func (a *Agent) nextBackendState() backend.StateID {
	a.backendsOpened = max(time.Now().UnixMilli(), a.backendsOpened+1)
	return max(backend.StateID(a.backendsOpened), 1)
}

// restarted gives an open link a new state, and tells the backends as if it had opened anew.
func (a *Agent) restarted(e *endpoint, state backend.StateID) {
	a.endpointsMutex.Lock()
	defer a.endpointsMutex.Unlock()
	e.link.Store(&backend.Link{Name: e.link.Load().Name, State: state})
	announce(e, a.backends)
}

// announce tells the backends that watch links of this one. The caller holds endpointsMutex, so that each backend
// learns of a link's states in order.
func announce(e *endpoint, backends []*hosted) {
	for _, h := range backends {
		if watcher, watches := h.backend().(backend.LinkWatcher); watches && e != &h.endpoint {
			h.tell(watcher, *e.link.Load())
		}
	}
}

func (h *hosted) tell(watcher backend.LinkWatcher, link backend.Link) {
	defer func() {
		if cause := recover(); cause != nil {
			h.logger.Error("backend failed to note a link", "link", link.Name, "panic", cause, "stack", string(debug.Stack()))
		}
	}()
	watcher.LinkOpened(link)
}
