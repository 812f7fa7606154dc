package admin

import (
	"runtime"
	"strings"
	"testing"
)

func TestProfilesAreOffByDefaultAndGuarded(t *testing.T) {
	const bearer, gzip = "Authorization: Bearer " + token, "\x1f\x8b"
	server := listen(t, "token")
	want := func(path string, status int, text string, headers ...string) {
		t.Helper()
		if got := server.ask("GET", "/debug/pprof/"+path, headers...); got.Code != status ||
			!strings.Contains(got.Body.String(), text) {
			t.Errorf("%s: got %d %.200q, want %d %q", path, got.Code, got.Body, status, text)
		}
	}
	want("heap", 403, "admin.profiling", bearer)

	settings, _ := load(t, Options{Listen: "127.0.0.1:0", TokenFile: "token", Profiling: true})
	server.Apply(settings)
	for _, name := range profileNames {
		want(name, 401, "token")
		want(name, 403, "another site", bearer, "Sec-Fetch-Site: cross-site")
		if takesASecond := name == "profile" || name == "mutex"; !takesASecond || !testing.Short() {
			want(name+"?seconds=1", 200, gzip, bearer)
		}
	}
	if rate := runtime.SetMutexProfileFraction(-1); rate != 0 {
		t.Errorf("locks are still sampled, at the rate %d", rate)
	}
	want("mutx", 404, "did you mean", bearer)
	for _, seconds := range []string{"0", "301", "1s"} {
		want("profile?seconds="+seconds, 400, "from 1 to 300", bearer)
	}
	sampling.Lock()
	defer sampling.Unlock()
	want("mutex", 503, "another profile", bearer)
}
