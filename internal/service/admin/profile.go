package admin

import (
	"cmp"
	"net/http"
	"runtime"
	"runtime/pprof"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/secant-dra/secant/internal/flow"
	"github.com/secant-dra/secant/internal/service/api"
)

// The profiles are served without net/http/pprof, whose import alone would publish them, unguarded, on
// the default mux of any program that embeds the agent.

const (
	profilePath    = "/debug/pprof/{name}"
	defaultSeconds = "10"
	maxSeconds     = 300
)

// profileNames are those of net/http/pprof, where "profile" is the CPU profile.
var profileNames = []string{"profile", "mutex", "heap", "allocs", "goroutine"}

// sampling is held while a profile is being taken, since the runtime's profiling settings are global.
var sampling sync.Mutex

func (s *Server) profile(w http.ResponseWriter, r *http.Request) error {
	name := r.PathValue("name")
	switch {
	case !s.settings.Load().profiling:
		return refuse(api.CodeForbidden, "profiling is off: set `admin.profiling: true` and reload")
	case !slices.Contains(profileNames, name):
		return refuseUnknown(api.CodeNotFound, "profile", name, profileNames)
	case name == "profile" || name == "mutex":
		return sampleProfile(w, r, name)
	}
	return writeProfile(w, name)
}

// sampleProfile measures only while the request lasts, so that traffic pays for nothing at other times.
func sampleProfile(w http.ResponseWriter, r *http.Request, name string) error {
	text := cmp.Or(r.URL.Query().Get("seconds"), defaultSeconds)
	seconds, err := strconv.Atoi(text)
	if err != nil || seconds < 1 || seconds > maxSeconds {
		return refuse(api.CodeBadRequest, "seconds: %q is out of range: expected a number from 1 to %d", text, maxSeconds)
	}
	if !sampling.TryLock() {
		return refuse(api.CodeUnavailable, "another profile is being taken: try again when it has ended")
	}
	defer sampling.Unlock()
	period := time.Duration(seconds) * time.Second
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(period + stallTimeout)) // fails only once closed
	if name == "mutex" {
		defer runtime.SetMutexProfileFraction(runtime.SetMutexProfileFraction(1))
		flow.Sleep(r.Context(), period)
		return writeProfile(w, name)
	}
	w.Header().Set("Content-Type", "application/octet-stream")
	if err := pprof.StartCPUProfile(w); err != nil {
		return refuse(api.CodeUnavailable, "%v", err)
	}
	defer pprof.StopCPUProfile()
	flow.Sleep(r.Context(), period)
	return nil
}

func writeProfile(w http.ResponseWriter, name string) error {
	w.Header().Set("Content-Type", "application/octet-stream")
	_ = pprof.Lookup(name).WriteTo(w, 0) // it fails only if the client has gone
	return nil
}
