package harness

import (
	"io"
	"net/http"
	"regexp"
	"strings"
	"testing"
)

// AdminConfig gives a configuration an admin API on a free loopback port, unless it has an `admin` key.
func AdminConfig(config string) string {
	if regexp.MustCompile("(?m)^admin:").MatchString(config) {
		return config
	}
	return config + "\nadmin: {listen: 127.0.0.1:0}\n"
}

// StartWithAdmin is Start for AdminConfig(config). It waits until the agent is ready.
func StartWithAdmin(t testing.TB, config string, files Files) *Agent {
	t.Helper()
	agent := Start(t, AdminConfig(config), files)
	agent.WaitLog(`msg(=|":")ready`)
	return agent
}

// AdminURL waits until the process serves the admin API, and returns its URL as --admin takes it.
func (p *Process) AdminURL() string {
	p.t.Helper()
	return p.WaitLog(`(?i)admin API.*?(https?://[^\s"]+)["\s]`)[1]
}

// Ask runs a secant subcommand against the process's admin API, to its end.
func (p *Process) Ask(arguments ...string) *Process {
	p.t.Helper()
	return Run(p.t, append(arguments, "--admin", p.AdminURL())...)
}

// HTTP sends a request to the admin port, and returns the status and body of the response.
func (p *Process) HTTP(method, path, body string) (int, string) {
	p.t.Helper()
	request, err := http.NewRequest(method, p.AdminURL()+path, strings.NewReader(body))
	if err != nil {
		p.t.Fatal(err)
	}
	request.Close = true
	response, err := (&http.Client{Timeout: Timeout}).Do(request)
	if err != nil {
		p.t.Fatal(err)
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if err != nil {
		p.t.Fatal(err)
	}
	return response.StatusCode, string(text)
}
