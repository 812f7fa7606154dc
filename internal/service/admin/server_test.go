package admin

import (
	"context"
	"encoding/json"
	"log/slog"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/secant-dra/secant/agent"
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/service/api"
	"github.com/secant-dra/secant/internal/store/dataset"
)

const token = "0123456789abcdef0123"

// starting is a service whose stores never finish opening.
type starting struct{}

func (starting) Agent() *agent.Agent                                { return nil }
func (starting) Metrics() http.Handler                              { return nil }
func (starting) Status() api.Status                                 { return api.Status{} }
func (starting) Reload(context.Context, bool) (api.Reloaded, error) { return api.Reloaded{}, nil }

func load(t *testing.T, options Options) (*Settings, []input.Problem) {
	t.Helper()
	folder := t.TempDir()
	for name, content := range map[string]string{"token": "\ufeff" + token + "\r\n", "short": "secret\n"} {
		if err := os.WriteFile(filepath.Join(folder, name), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	problems := input.NewProblems()
	settings := options.Load(input.Folder(folder), problems)
	return settings, problems.All()
}

func listen(t *testing.T, tokenFile string) *Server {
	t.Helper()
	settings, _ := load(t, Options{Listen: "127.0.0.1:0", TokenFile: tokenFile})
	server, err := Listen(settings, starting{}, slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(server.Close)
	return server
}

// ask calls the handler directly. A header is "Name: value".
func (s *Server) ask(method, path string, headers ...string) *httptest.ResponseRecorder {
	r := httptest.NewRequest(method, "http://127.0.0.1:9868"+path, nil)
	for _, header := range headers {
		if name, value, _ := strings.Cut(header, ": "); name == "Host" {
			r.Host = value
		} else {
			r.Header.Set(name, value)
		}
	}
	w := httptest.NewRecorder()
	s.http.Handler.ServeHTTP(w, r)
	return w
}

func TestTheDescriptionHasExactlyTheRoutesAndCodes(t *testing.T) {
	document, err := openapi3.NewLoader().LoadFromData(openAPI)
	if err != nil {
		t.Fatal(err)
	}
	if err := document.Validate(t.Context()); err != nil {
		t.Fatal(err)
	}
	var described, served []string
	for path, item := range document.Paths.Map() {
		for method := range item.Operations() {
			described = append(described, method+" "+path)
		}
	}
	for _, code := range document.Components.Schemas["Error"].Value.Properties["code"].Value.Enum {
		described = append(described, code.(string))
	}
	for path, endpoints := range new(Server).routes() {
		for method := range endpoints {
			served = append(served, method+" "+path)
		}
	}
	for code := range maps.Keys(statuses) {
		served = append(served, string(code))
	}
	slices.Sort(described)
	slices.Sort(served)
	if !slices.Equal(described, served) {
		t.Errorf("described: %q\nserved: %q", described, served)
	}
}

func TestOtherSitesAreRefused(t *testing.T) {
	server := listen(t, "")
	for headers, want := range map[string]int{
		"Host: localhost:9868":          200,
		"Host: [::1]:9868":              200,
		"Host: 127.0.0.1":               200,
		"Origin: http://127.0.0.1:9868": 200,
		"Sec-Fetch-Site: none":          200,
		"Origin: https://ops.example|Sec-Fetch-Site: same-origin":                              200,
		"Host: site.example:9868|Origin: http://site.example:9868|Sec-Fetch-Site: same-origin": 403,
		"Host: localhost.site.example":                                                         403,
		"Host: 127.0.0.1.site.example":                                                         403,
		"Origin: http://site.example":                                                          403,
		"Origin: http://127.0.0.1:8080":                                                        403,
		"Origin: null":                                                                         403,
		"Sec-Fetch-Site: cross-site":                                                           403,
		"Sec-Fetch-Site: same-site":                                                            403,
	} {
		if got := server.ask("GET", "/api/v1/status", strings.Split(headers, "|")...); got.Code != want {
			t.Errorf("%s: got %d %s, want %d", headers, got.Code, got.Body, want)
		}
	}
	if got := server.ask("GET", "/", "Sec-Fetch-Site: cross-site"); got.Code != 200 {
		t.Errorf("a link to the console got %d", got.Code)
	}
}

func TestEveryRouteButTheProbesNeedsTheToken(t *testing.T) {
	server := listen(t, "token")
	for path, endpoints := range server.routes() {
		for method := range endpoints {
			for header, known := range map[string]bool{
				"": false, "Bearer": false, "Bearer " + token[1:]: false, token: false, "bearer " + token: true,
			} {
				got := server.ask(method, path, "Authorization: "+header, "Host: dra.example")
				if refused := got.Code == 401; refused == (known || path == "/healthz" || path == "/readyz") || got.Code == 403 {
					t.Errorf("%s %s with %q: got %d", method, path, header, got.Code)
				}
			}
		}
	}
}

func TestProbesWhileStartingAndDraining(t *testing.T) {
	server := listen(t, "")
	want := func(method, path string, status int, text string) {
		t.Helper()
		if got := server.ask(method, path); got.Code != status || !strings.Contains(got.Body.String(), text) {
			t.Errorf("%s: got %d %s, want %d %s", path, got.Code, got.Body, status, text)
		}
	}
	want("GET", "/healthz", 200, "ok")
	want("GET", "/readyz", 503, "starting")
	want("GET", "/api/v1/status", 200, `"ready":false`)
	want("POST", "/api/v1/reload", 503, "is starting")
	want("GET", "/metrics", 503, "is starting")
	server.Drain()
	want("GET", "/healthz", 200, "ok")
	want("GET", "/readyz", 503, "draining")
}

func TestABadBodyIsRefusedWithItsCause(t *testing.T) {
	for body, want := range map[string]string{
		"":                                 "is empty",
		"imsi=1":                           "not JSON at byte 1",
		`{"put":[`:                         "unexpected EOF",
		`{"puts":[]}`:                      `unknown field "puts"`,
		`{"put":[{"imsi":1}]}`:             "number near byte 17: expected a string",
		`{"put":{}}`:                       "expected an array",
		`{}{}`:                             "goes on after byte 2",
		"{\"put\":[{\"a\":\"\xe9\"}]}":     "not UTF-8",
		strings.Repeat(" ", api.MaxBody+1): "larger than 32",
	} {
		r := httptest.NewRequest("POST", "/", strings.NewReader(body))
		r.ContentLength = -1
		_, err := readJSON[dataset.Change](httptest.NewRecorder(), r)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.20q: got %v, want %s", body, err, want)
		}
	}
}

func TestUnknownPathsAndMethodsGetJSON(t *testing.T) {
	server := listen(t, "")
	for path, want := range map[string]api.Code{"/api/v2/status": api.CodeNotFound, "/api/v1/reload": api.CodeMethodNotAllowed} {
		var refusal api.Error
		got := server.ask("GET", path)
		if err := json.Unmarshal(got.Body.Bytes(), &refusal); err != nil || refusal.Code != want || got.Code != statuses[want] {
			t.Errorf("%s: got %d %s", path, got.Code, got.Body)
		}
	}
}

func TestOptionsAreChecked(t *testing.T) {
	for options, want := range map[Options]string{
		{}:                                           "",
		{Listen: "[::1]:9868"}:                       "",
		{Listen: "localhost:9868"}:                   "",
		{Listen: ":9868"}:                            "token_file: missing",
		{Listen: "0.0.0.0:9868"}:                     "token_file: missing",
		{Listen: "dra.example:9868"}:                 "token_file: missing",
		{TokenFile: "token"}:                         "listen: missing",
		{Listen: ":9868", TokenFile: "token"}:        "warning: listen: the token",
		{Listen: "127.0.0.1:1", TokenFile: "short"}:  "holds no token",
		{Listen: "127.0.0.1:1", TokenFile: "absent"}: "cannot read the token",
		{Listen: "127.0.0.1:1", TLS: TLSOptions{Key: "token"}}:  "tls.cert: missing",
		{Listen: "127.0.0.1:1", TLS: TLSOptions{Cert: "token"}}: "cannot use the certificate",
	} {
		_, problems := load(t, options)
		if want == "" && len(problems) > 0 || want != "" && (len(problems) != 1 || !strings.Contains(problems[0].String(), want)) {
			t.Errorf("%+v: got %v, want %q", options, problems, want)
		}
	}
}
