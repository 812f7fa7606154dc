package admin

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strings"

	"github.com/secant-dra/secant/internal/diameter/request"
	"github.com/secant-dra/secant/internal/service/api"
	"github.com/secant-dra/secant/peers"
	"github.com/secant-dra/secant/wire"
)

func writeText(w http.ResponseWriter, status int, text string) error {
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	w.WriteHeader(status)
	_, _ = io.WriteString(w, text+"\n") // it fails only if the client has gone
	return nil
}

func (s *Server) health(w http.ResponseWriter, _ *http.Request) error {
	return writeText(w, http.StatusOK, "ok")
}

// readiness ignores peers: they cannot connect through a load balancer that waits for it. It ignores
// open stores too: all nodes lose etcd at once, and they can still route.
func (s *Server) readiness(w http.ResponseWriter, _ *http.Request) error {
	switch {
	case s.working.Err() != nil:
		return writeText(w, http.StatusServiceUnavailable, "draining")
	case s.service.Agent() == nil:
		return writeText(w, http.StatusServiceUnavailable, "starting")
	case !s.service.Agent().Ready():
		return writeText(w, http.StatusServiceUnavailable, "waiting for etcd")
	}
	return writeText(w, http.StatusOK, "ready")
}

func (s *Server) metrics(w http.ResponseWriter, r *http.Request) error {
	s.service.Metrics().ServeHTTP(w, r)
	return nil
}

func serveOpenAPI(w http.ResponseWriter, _ *http.Request) error {
	w.Header().Set("Content-Type", "application/yaml")
	_, _ = w.Write(openAPI) // it fails only if the client has gone
	return nil
}

func (s *Server) status(w http.ResponseWriter, _ *http.Request) error {
	return writeJSON(w, http.StatusOK, s.service.Status())
}

func (s *Server) reload(w http.ResponseWriter, r *http.Request) error {
	values, err := parameters(r, "force")
	if err != nil {
		return err
	}
	force, err := boolParameter(values, "force")
	if err != nil {
		return err
	}
	// A client that hangs up must not interrupt the reload.
	reloaded, err := s.service.Reload(context.WithoutCancel(r.Context()), force)
	if err != nil {
		return err
	}
	return writeJSON(w, http.StatusOK, reloaded)
}

var modes = map[api.PeerAction]peers.Mode{api.Disable: peers.Disabled, api.Drain: peers.Draining, api.Enable: peers.Enabled}

func (s *Server) actOnPeer(w http.ResponseWriter, r *http.Request) error {
	mode, known := modes[api.PeerAction(r.PathValue("action"))]
	if !known {
		return refuseUnknown(api.CodeNotFound, "action", r.PathValue("action"),
			[]string{string(api.Disable), string(api.Drain), string(api.Enable)})
	}
	var identity wire.Identity
	if err := identity.UnmarshalText([]byte(r.PathValue("identity"))); err != nil {
		return refuse(api.CodeBadRequest, "%v", err)
	}
	running := s.service.Agent()
	if running.Backend(identity) != nil {
		return refuse(api.CodeNotFound, "%s is a backend, and only a peer can be disabled, drained or enabled", identity)
	}
	switch err := running.SetPeerMode(identity, mode); {
	case errors.Is(err, peers.ErrUnknownPeer):
		var names []string
		for _, peer := range running.Peers() {
			names = append(names, string(peer.Identity))
		}
		return refuseUnknown(api.CodeNotFound, "peer", string(identity), names)
	case err != nil:
		return refuse(api.CodeInvalid, "%v", err)
	}
	for _, peer := range s.service.Status().Peers {
		if peer.Identity.Equal(identity) {
			return writeJSON(w, http.StatusOK, peer)
		}
	}
	// A peer that only a wildcard admits is forgotten once it is enabled and has no link.
	return writeJSON(w, http.StatusOK, api.Peer{
		Identity: identity, Role: "client", State: string(peers.StateClosed), Mode: string(mode), Applications: []string{},
	})
}

func (s *Server) explain(w http.ResponseWriter, r *http.Request) error {
	body, err := readJSON[api.ExplainRequest](w, r)
	if err != nil {
		return err
	}
	running := s.service.Agent()
	frame, err := requestToExplain(body, running.Plan().Outline().Origin)
	if err != nil {
		return err
	}
	return writeJSON(w, http.StatusOK, running.Explain(frame, body.Peer))
}

func requestToExplain(body api.ExplainRequest, agent wire.Origin) (wire.Frame, error) {
	var described *request.Request
	var err error
	switch frame := wire.Frame(body.Message); {
	case len(frame) > 0 && body.Text == "" && body.Request == "" && len(body.Flags) == 0:
		if whole, _ := wire.Split(frame, wire.MaxLength); len(whole) != len(frame) || !frame.IsRequest() {
			return nil, refuse(api.CodeInvalid, "`message` is not one whole Diameter request")
		}
		return frame, nil
	case len(frame) == 0 && body.Text != "" && body.Request == "" && len(body.Flags) == 0:
		described, err = request.FromFile("the message", strings.NewReader(body.Text))
	case len(frame) == 0 && body.Text == "" && body.Request != "":
		described, err = request.FromValues(body.Request, body.Flags, body.Peer)
	default:
		return nil, refuse(api.CodeBadRequest, "expected either `message`, `text`, or `request` with its `flags`")
	}
	if err != nil {
		return nil, refuse(api.CodeInvalid, "%v", err)
	}
	return described.Encode(agent), nil
}
