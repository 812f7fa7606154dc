package clf

import (
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"runtime/debug"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/ne"
)

const bindsInFlight = 256

// BenchmarkBind binds the same new addresses on each store. The file store is under TMPDIR, which
// must be on a real disk.
func BenchmarkBind(b *testing.B) {
	rate := func(setting string) float64 {
		clf := openForLoad(b, planForLoad(b, setting, ""))
		defer closeAfterLoad(b, clf)
		start := time.Now()
		bindNumbered(b, clf, b.N)
		return float64(b.N) / time.Since(start).Seconds()
	}
	memory, file := rate("memory"), rate("file:"+b.TempDir())
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(memory, "memory-binds/s")
	b.ReportMetric(file, "file-binds/s")
	b.ReportMetric(file/memory, "file/memory")
}

// BenchmarkRestart stores b.N sessions, each with a line and a user of its own, and starts again.
// Give their number as -benchtime 1000000x. The memory figures are the whole process's, on Linux.
func BenchmarkRestart(b *testing.B) {
	setting, file := "file:"+b.TempDir(), writeNumberedLines(b, b.N)
	func() {
		clf := openForLoad(b, planForLoad(b, setting, file))
		defer closeAfterLoad(b, clf)
		bindNumbered(b, clf, b.N)
		reportMemory(b, "VmRSS", "loaded-MB")
	}()
	debug.FreeOSMemory()

	start := time.Now()
	clf := openForLoad(b, planForLoad(b, setting, file))
	defer closeAfterLoad(b, clf)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(time.Since(start).Seconds(), "restart-s")
	reportMemory(b, "VmRSS", "restarted-MB")
	reportMemory(b, "VmHWM", "peak-MB")

	for i := 0; i < b.N; i += 1 + b.N/1000 {
		answer, err := serveForLoad(b, clf, afHost, e2.UDR{Envelope: from(afHost), AF: "p-cscf", Address: numberedAddress(i)}.Encode())
		if err != nil {
			b.Fatalf("session %d: %v", i, err)
		}
		if uda, _ := e2.ParseUDA(answer); uda.LogicalAccessID != numberedLine(i) {
			b.Fatalf("session %d came back on line %q", i, uda.LogicalAccessID)
		}
	}
}

func writeNumberedLines(b testing.TB, count int) (file string) {
	b.Helper()
	lines := []byte("logical_access_id,user_name,country,city,street,house_number\n")
	for i := range count {
		lines = fmt.Appendf(lines, "%s,user%d@isp.example,FR,Valbonne,Route des Lucioles,%d\n", numberedLine(i), i, i%1000)
	}
	file = b.TempDir() + "/lines.csv"
	if err := os.WriteFile(file, lines, 0o600); err != nil {
		b.Fatal(err)
	}
	return file
}

func planForLoad(b testing.TB, setting, lines string) backend.Plan {
	b.Helper()
	o := defaults()
	o.Lines.Name, o.NACFs = lines, []wire.Pattern{"*.access.example"}
	o.AFs = []afOptions{{ID: "p-cscf", From: []wire.Pattern{"*.ims.example"}, Items: []itemSet{setOf(e2.Items()...)}}}
	if err := o.Store.UnmarshalText([]byte(setting)); err != nil {
		b.Fatal(err)
	}
	site := backend.Site{Origin: originOf("clf.access.example"), Dictionary: codec.Standard(), Problems: backend.NewProblems()}
	planned := o.Load(site)
	if err := site.Problems.Err(); err != nil {
		b.Fatal(err)
	}
	return planned
}

func openForLoad(b testing.TB, planned backend.Plan) backend.Backend {
	b.Helper()
	clf, err := planned.Open(b.Context(), backend.Host{Agent: originOf("dra.example"), Logger: slog.New(slog.DiscardHandler)})
	if err != nil {
		b.Fatal(err)
	}
	return clf
}

func closeAfterLoad(b testing.TB, clf backend.Backend) {
	b.Helper()
	if err := clf.Close(); err != nil {
		b.Error(err)
	}
}

func serveForLoad(b testing.TB, clf backend.Backend, sender wire.Identity, frame wire.Frame) (wire.Frame, error) {
	request := &backend.Request{Sender: backend.Sender{Host: sender}}
	if err := request.Scan(frame); err != nil {
		return nil, err
	}
	answer, err := clf.Serve(b.Context(), request)
	if err == nil && !answer.Result().IsSuccess() {
		return nil, fmt.Errorf("answered %s", answer.Result())
	}
	return answer, err
}

func bindNumbered(b testing.TB, clf backend.Backend, count int) {
	b.Helper()
	source := codec.NewSource(originOf(nacfHost))
	var taken atomic.Int64
	var senders errgroup.Group
	for range bindsInFlight {
		senders.Go(func() error {
			for i := int(taken.Add(1)) - 1; i < count; i = int(taken.Add(1)) - 1 {
				indication := ne.Bind{
					Envelope: source.Envelope("access.example", "clf.access.example"),
					Binding:  ne.Binding{Address: numberedAddress(i), LogicalAccessID: numberedLine(i)},
				}
				if _, err := serveForLoad(b, clf, nacfHost, indication.Encode()); err != nil {
					return err
				}
			}
			return nil
		})
	}
	if err := senders.Wait(); err != nil {
		b.Fatal(err)
	}
}

// numberedAddress scatters sessions over 10.0.0.0/8, since keys in order would flatter a B-tree.
func numberedAddress(i int) e2.Address {
	const odd = 0x9e3779 // so no two numbers below 1<<24 share an address
	n := uint32(i) * odd
	return e2.Address{Prefix: netip.PrefixFrom(netip.AddrFrom4([4]byte{10, byte(n >> 16), byte(n >> 8), byte(n)}), 32),
		Realm: "public"}
}

func numberedLine(i int) string { return fmt.Sprintf("olt-%d eth 1/%d/%d", i/4096, i/64%64, i%64) }

func reportMemory(b *testing.B, field, unit string) {
	status, _ := os.ReadFile("/proc/self/status") // other systems go without the figure
	_, value, _ := strings.Cut(string(status), field+":")
	var kibibytes float64
	if _, err := fmt.Sscan(value, &kibibytes); err == nil {
		b.ReportMetric(kibibytes*1024/1e6, unit)
	}
}

// BenchmarkQuery asks for random ones of 100,000 sessions, without the agent around the CLF.
func BenchmarkQuery(b *testing.B) {
	const count = 100_000
	clf := openForLoad(b, planForLoad(b, "memory", writeNumberedLines(b, count)))
	defer closeAfterLoad(b, clf)
	bindNumbered(b, clf, count)
	queries := make([]*backend.Request, count)
	for i := range queries {
		queries[i] = numberedQuery(b, i)
	}
	b.ReportAllocs()
	buffer := make([]byte, 0, 2048)
	for i := 0; b.Loop(); i++ {
		query := queries[i%count]
		query.Buffer = buffer
		if _, err := clf.Serve(b.Context(), query); err != nil {
			b.Fatal(err)
		}
	}
}

func numberedQuery(b testing.TB, i int) *backend.Request {
	b.Helper()
	request := &backend.Request{Sender: backend.Sender{Host: afHost}}
	if err := request.Scan(e2.UDR{Envelope: from(afHost), AF: "p-cscf", Address: numberedAddress(i)}.Encode()); err != nil {
		b.Fatal(err)
	}
	return request
}
