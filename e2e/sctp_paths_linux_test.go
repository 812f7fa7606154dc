package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
	"github.com/secant-dra/secant/internal/testkit"
)

// twoPaths is a second network namespace, joined to the test's own by two veth pairs. Path N has
// 203.0.113.N1 here and 203.0.113.N2 there.
type twoPaths struct {
	t   *testing.T
	pid string
}

func newTwoPaths(t *testing.T) twoPaths {
	holder := harness.Spawn(t, exec.Command("unshare", "--net", "sh", "-c", "echo ready && exec sleep 600"))
	holder.WaitLog("ready")
	paths := twoPaths{t, strconv.Itoa(holder.Pid())}
	for path := 1; path <= 2; path++ {
		paths.run(exec.Command("sh", "-ec", fmt.Sprintf(`ip link add name path%[1]d type veth peer name path%[1]d netns %[2]s
			ip address add 203.0.113.%[1]d1 peer 203.0.113.%[1]d2 dev path%[1]d; ip link set path%[1]d up`, path, paths.pid)))
		paths.run(paths.far("sh", "-ec", fmt.Sprintf(
			"ip address add 203.0.113.%[1]d2 peer 203.0.113.%[1]d1 dev path%[1]d; ip link set path%[1]d up", path)))
	}
	return paths
}

func (p twoPaths) far(arguments ...string) *exec.Cmd {
	return exec.Command("nsenter", append([]string{"--net", "--target", p.pid}, arguments...)...)
}

func (p twoPaths) run(command *exec.Cmd) {
	p.t.Helper()
	if output, err := command.CombinedOutput(); err != nil {
		p.t.Fatalf("%v: %v: %s", command, err, output)
	}
}

// delivered returns the bytes that have reached the far end of a path.
func (p twoPaths) delivered(path int) int {
	p.t.Helper()
	table := harness.ReadFile(p.t, "/proc/"+p.pid+"/net/dev")
	count, _ := strconv.Atoi(string(regexp.MustCompile(fmt.Sprintf(`path%d:\s*(\d+)`, path)).FindSubmatch(table)[1]))
	return count
}

func TestSCTPSurvivesThePathInUseFailing(t *testing.T) {
	needSCTP(t)
	if ranIsolated(t) {
		return
	}
	if os.Getenv(isolatedVariable) == "" {
		testkit.Missing(t, "a network namespace", "run as root, or allow user namespaces")
	}
	paths := newTwoPaths(t)
	const server = "sctp://203.0.113.12,203.0.113.22:3868"
	sctpPort(harness.Spawn(t, paths.far(harness.Binary(), "bench", "serve", "--listen", server)))
	agent := harness.Start(t, sctpClients+"  - {identity: echo.access.example, connect: '"+server+"'}\n"+
		fmt.Sprintf(toEcho, "echo.access.example"), nil)
	client := dialAs(t, agent, "af.ims.example")
	query := func() *raw.Message { return afRequest(client.Node, raw.UDR, publicAddress("100.64.0.1")) }
	harness.Eventually(t, "the link", func() bool { return client.Ask(query()).Result() == raw.Success })

	const requests, inFlight = 2000, 64
	var waiting []*raw.Message
	step := func() {
		waiting = append(waiting, client.Send(query()))
		if len(waiting) == inFlight {
			wantAnswer(t, client.AnswerTo(waiting[0]), raw.Success, "echo.access.example")
			waiting = waiting[1:]
		}
	}
	for range requests / 4 {
		step()
	}
	before := paths.delivered(2)
	if before > paths.delivered(1)/2 {
		t.Fatalf("the first path is not the one in use: %d bytes, against %d", paths.delivered(1), before)
	}
	failed := harness.Spawn(t, paths.far("ip", "link", "set", "path1", "down"))
	for !failed.Exited() {
		step()
	}
	if failed.Wait() != 0 {
		t.Fatal(failed.Log())
	}
	for range requests {
		step()
	}
	for _, request := range waiting {
		wantAnswer(t, client.AnswerTo(request), raw.Success, "echo.access.example")
	}
	client.ExpectNothing()
	if moved := paths.delivered(2) - before; moved < requests*len(query().Encode()) {
		t.Errorf("the second path carried only %d bytes", moved)
	}
}
