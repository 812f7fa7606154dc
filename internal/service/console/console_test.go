package console_test

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/secant-dra/secant/internal/service/console"
)

func TestServesOnlyItsFilesUnderAStrictPolicy(t *testing.T) {
	for _, c := range []struct {
		method, path, contentType string
		status                    int
	}{
		{http.MethodGet, "/", "text/html", http.StatusOK},
		{http.MethodGet, "/js/main.js", "text/javascript", http.StatusOK},
		{http.MethodGet, "/css/base.css", "text/css", http.StatusOK},
		{http.MethodGet, "/js/", "text/plain", http.StatusNotFound},
		{http.MethodGet, "/../console.go", "text/plain", http.StatusNotFound},
		{http.MethodPost, "/", "text/plain", http.StatusMethodNotAllowed},
	} {
		reply := httptest.NewRecorder()
		console.Handler().ServeHTTP(reply, httptest.NewRequest(c.method, c.path, nil))
		if contentType := reply.Header().Get("Content-Type"); reply.Code != c.status || !strings.HasPrefix(contentType, c.contentType) {
			t.Errorf("%s %s: %d %s, want %d %s", c.method, c.path, reply.Code, contentType, c.status, c.contentType)
		}
		policy := reply.Header().Get("Content-Security-Policy")
		if c.status == http.StatusOK && (!strings.HasPrefix(policy, "default-src 'none'") || strings.Contains(policy, "unsafe")) {
			t.Errorf("%s has the policy %q", c.path, policy)
		}
	}
}
