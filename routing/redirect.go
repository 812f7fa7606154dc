package routing

import "github.com/secant-dra/secant/wire"

// DefaultRedirectCache is how many redirects are remembered, unless the Setting says otherwise.
const DefaultRedirectCache = 65536

// Redirected reports whether the answer is a redirect to follow. If so, it has replaced the candidates.
func (r *Router) Redirected(_ *wire.Request, _ wire.Identity, _ wire.Frame, _ *Decision) bool {
	return false
}
