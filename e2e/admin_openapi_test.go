package e2e

import (
	"bufio"
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"

	"github.com/secant-dra/secant/e2e/internal/harness"
)

// describedAPI calls an agent, and holds each exchange against the description that the agent serves.
type describedAPI struct {
	t         *testing.T
	url       string
	document  *openapi3.T
	succeeded map[string]bool // by operation
}

func newDescribedAPI(t *testing.T, agent *harness.Agent) *describedAPI {
	t.Helper()
	_, text := agent.HTTP("GET", "/api/v1/openapi.yaml", "")
	document, err := openapi3.NewLoader().LoadFromData([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	// The file leaves clients open to new fields. Here, one that it does not describe is a fault.
	for _, schema := range document.Components.Schemas {
		if len(schema.Value.Properties) > 0 {
			schema.Value.AdditionalProperties.Has = new(false)
		}
	}
	return &describedAPI{t, agent.AdminURL(), document, map[string]bool{}}
}

func (d *describedAPI) route(operation string) *routers.Route {
	for path, item := range d.document.Paths.Map() {
		for method, each := range item.Operations() {
			if each.OperationID == operation {
				return &routers.Route{Spec: d.document, Path: path, PathItem: item, Method: method, Operation: each}
			}
		}
	}
	d.t.Fatalf("%s is not described", operation)
	return nil
}

func (d *describedAPI) open(operation, path, body string, want int) *http.Response {
	d.t.Helper()
	request, err := http.NewRequestWithContext(d.t.Context(), d.route(operation).Method, d.url+path, strings.NewReader(body))
	if err != nil {
		d.t.Fatal(err)
	}
	request.Close = true
	response, err := (&http.Client{Timeout: harness.Timeout}).Do(request)
	if err != nil {
		d.t.Fatal(err)
	}
	d.t.Cleanup(func() { _ = response.Body.Close() })
	if response.StatusCode != want {
		d.t.Errorf("%s %s: got %s, want %d", path, body, response.Status, want)
	}
	d.succeeded[operation] = d.succeeded[operation] || response.StatusCode/100 == 2
	return response
}

func (d *describedAPI) fits(schema *openapi3.SchemaRef, text string) {
	d.t.Helper()
	var value any
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		d.t.Fatal(err)
	}
	if err := schema.Value.VisitJSON(value); err != nil {
		d.t.Errorf("%s: %v", schema.Ref, err)
	}
}

// call returns the body of the response, which must hold the text.
func (d *describedAPI) call(operation, path, body string, want int, holds string) string {
	d.t.Helper()
	route, response := d.route(operation), d.open(operation, path, body, want)
	if want == http.StatusOK && body != "" {
		d.fits(route.Operation.RequestBody.Value.Content.Get("application/json").Schema, body)
	}
	text, err := io.ReadAll(response.Body)
	if err != nil || !strings.Contains(string(text), holds) {
		d.t.Errorf("%s %.200s: got %s, %v; want %s", path, body, text, err, holds)
	}
	input := &openapi3filter.ResponseValidationInput{
		RequestValidationInput: &openapi3filter.RequestValidationInput{Request: response.Request, Route: route},
		Status:                 response.StatusCode, Header: response.Header,
		Options: &openapi3filter.Options{IncludeResponseStatus: true},
	}
	if err := openapi3filter.ValidateResponse(d.t.Context(), input.SetBodyBytes(text)); err != nil {
		d.t.Errorf("%s: %v", path, err)
	}
	return string(text)
}

func TestAdminResponsesAreAsDescribed(t *testing.T) {
	t.Parallel()
	agent := harness.StartWithAdmin(t, operatedConfig+"policies: {name: all, action: allow}\n", operatedFiles)
	d := newDescribedAPI(t, agent)
	const (
		ranges, clf, hss = "/api/v1/tables/ranges", "/api/v1/backends/clf1.access.example", "/api/v1/backends/hss1.core.example"
		line             = `{"put":[{"logical_access_id":"line-1"}]}`
	)

	events := bufio.NewReader(d.open("trace", "/api/v1/trace?address=192.0.2.10", "", 200).Body)
	askOperated(t, agent)
	event, err := events.ReadString('\n')
	if err != nil {
		t.Fatal(err)
	}
	d.fits(d.document.Components.Schemas["Event"], event)
	d.call("trace", "/api/v1/trace?addrss=192.0.2.10", "", 400, "did you mean")

	d.call("health", "/healthz", "", 200, "ok")
	d.call("readiness", "/readyz", "", 200, "ready")
	d.call("metrics", "/metrics", "", 200, "secant_")
	d.call("describe", "/api/v1/openapi.yaml", "", 200, "openapi:")
	d.call("reload", "/api/v1/reload", "", 200, "secant.yaml")
	d.call("explain", "/api/v1/explain", `{"request":"udr","flags":{"address":"192.0.2.10","address-realm":"public"}}`,
		200, "ranges.csv")
	d.call("explain", "/api/v1/explain", `{"request":"udr","flags":{"address":"198.51.100.1"}}`, 200, "5001")
	d.call("explain", "/api/v1/explain", `{"message":"AQID"}`, 422, "not one whole")
	d.call("explain", "/api/v1/explain", `{}`, 400, "expected either")
	d.call("actOnPeer", "/api/v1/peers/af.ims.example/disable", "", 200, "disabled")
	d.call("actOnPeer", "/api/v1/peers/clf1.access.example/drain", "", 404, "is a backend")
	d.call("status", "/api/v1/status", "", 200, "af.ims.example")
	d.call("actOnPeer", "/api/v1/peers/other.ims.example/enable", "", 200, "enabled")

	d.call("changeRows", ranges+"/rows",
		`{"put":[{"address_realm":"public","range":"192.0.2.10","target":"clf1.access.example"}]}`, 200, `"durable":true`)
	d.call("changeRows", ranges+"/rows", `{"put":[{"address_realm":"public","range":"x","target":"clf1.access.example"}]}`,
		422, `"line":1`)
	d.call("listRows", ranges+"/rows?limit=1", "", 200, `"next"`)
	d.call("listRows", ranges+"/rows?limit=0", "", 400, "1 to 10000")
	d.call("listRows", "/api/v1/tables/range/rows", "", 404, "did you mean")
	d.call("coverage", ranges+"/coverage?address=192.0.2.10&address_realm=public", "", 200, `"api"`)
	d.call("coverage", ranges+"/coverage?address=198.51.100.1", "", 200, `"ranges":[]`)
	d.call("coverage", ranges+"/coverage", "", 400, "not an IP address")

	d.call("changeRecords", clf+"/lines", line, 409, "store: file:")
	d.call("listRecords", clf+"/lines", "", 200, `"records":[]`)
	d.call("changeRecords", clf+"/lines?volatile=true", line, 200, `"durable":false`)
	d.call("changeRecords", clf+"/subscriptions", line, 405, "not changed")
	d.call("changeRecords", hss+"/subscribers", `{"put":[{"imsi":"001010000000001"}]}`, 200, `"put":1`)
	backup := d.call("backup", hss+"/backup", "", 200, "")
	d.call("changeRecords", hss+"/subscribers", `{"remove":[{"imsi":"001010000000001"}]}`, 200, `"removed":1`)
	d.call("restore", hss+"/backup", backup[:len(backup)/2], 422, "")
	d.call("listRecords", hss+"/subscribers", "", 200, `"records":[]`)
	d.call("restore", hss+"/backup", backup, 204, "")
	d.call("listRecords", hss+"/subscribers?imsi=001010000000001", "", 200, "001010000000001")

	editFile(t, agent, "secant.yaml", "admin: {", "admin: {max_restore: 8, ")
	d.call("reload", "/api/v1/reload", "", 200, "")
	d.call("restore", hss+"/backup", backup, 413, "admin.max_restore")
	editFile(t, agent, "secant.yaml", "routes:", "rotues:")
	d.call("reload", "/api/v1/reload", "", 422, "did you mean")

	for _, item := range d.document.Paths.Map() {
		for _, operation := range item.Operations() {
			if !d.succeeded[operation.OperationID] {
				t.Errorf("no call of %s succeeded", operation.OperationID)
			}
		}
	}
}
