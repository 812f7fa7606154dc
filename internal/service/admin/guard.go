package admin

import (
	"crypto/sha256"
	"crypto/subtle"
	"net/http"
	"net/url"
	"strings"

	"github.com/secant-dra/secant/internal/service/api"
)

// checkSite keeps other web sites from using the operator's browser.
func (s *Server) checkSite(r *http.Request) error {
	// DNS rebinding: a site that points its own name at loopback passes as the same origin. A token also stops it.
	if s.settings.Load().token == nil && r.Host != "" && !isLoopback(hostOf(r.Host)) {
		return refuse(api.CodeForbidden,
			"the Host %q is not loopback: use 127.0.0.1 or localhost, or set `admin.token_file` to allow any name", r.Host)
	}
	origin := r.Header.Get("Origin")
	// Sec-Fetch-Site is right even behind a proxy that rewrites Host.
	if origin == "" || r.Header.Get("Sec-Fetch-Site") == "same-origin" {
		return nil
	}
	if page, err := url.Parse(origin); err != nil || page.Host == "" || !strings.EqualFold(page.Host, r.Host) {
		return refuse(api.CodeForbidden, "a page from the Origin %q may not use this API", origin)
	}
	return nil
}

// private requires the token, and refuses requests from other sites.
func (s *Server) private(next handlerFunc) handlerFunc {
	return func(w http.ResponseWriter, r *http.Request) error {
		// A browser sends no Origin for an image or a link.
		if site := r.Header.Get("Sec-Fetch-Site"); site == "cross-site" || site == "same-site" {
			return refuse(api.CodeForbidden, "a page from another site may not use this API")
		}
		if err := s.checkToken(r); err != nil {
			w.Header().Set("WWW-Authenticate", `Bearer realm="secant"`)
			return err
		}
		return next(w, r)
	}
}

func (s *Server) checkToken(r *http.Request) error {
	want := s.settings.Load().token
	if want == nil {
		return nil
	}
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return refuse(api.CodeUnauthorized, "the agent asks for a bearer token")
	}
	if got := sha256.Sum256([]byte(strings.TrimSpace(token))); subtle.ConstantTimeCompare(got[:], want[:]) == 0 {
		return refuse(api.CodeUnauthorized, "the token is not the one that the agent last loaded")
	}
	return nil
}
