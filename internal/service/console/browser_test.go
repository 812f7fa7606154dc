package console_test

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/secant-dra/secant/internal/testkit"
)

const (
	timeout = time.Minute
	poll    = 25 * time.Millisecond
)

var closeBrowser = func() {}

// browser starts the one Chromium that all tests share. It can resolve no name, so it reaches only their servers.
var browser = sync.OnceValues(func() (context.Context, error) {
	path, err := exec.LookPath("chromium")
	if err != nil {
		return nil, err
	}
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(path), chromedp.NoSandbox, chromedp.DisableGPU,
		chromedp.StartTimeout(timeout), chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	allocator, release := chromedp.NewExecAllocator(context.Background(), options...)
	ctx, cancel := chromedp.NewContext(allocator)
	closeBrowser = func() { cancel(); release() }
	return ctx, chromedp.Do(ctx)
})

func TestMain(m *testing.M) {
	m.Run()
	closeBrowser()
}

// tab is a page of the console. Its test fails on any exception, and any breach of the content policy.
type tab struct {
	t   *testing.T
	ctx context.Context
}

func openTab(t *testing.T, url string) *tab {
	t.Helper()
	if testing.Short() || testkit.Race() {
		t.Skip("a browser is slow, and the race detector does not see into it")
	}
	testkit.Require(t, "chromium", "apt-get install chromium")
	shared, err := browser()
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := chromedp.NewContext(shared)
	p := &tab{t, ctx}
	p.do()
	messages := chromedp.Console(ctx)
	var watching sync.WaitGroup
	watching.Go(func() {
		for message, err := range messages {
			isFault := message.Type == chromedp.ConsoleException || message.Type == chromedp.ConsoleError && message.Source != "network"
			if err == nil && isFault {
				t.Errorf("%s:%d: %s", message.URL, message.Line+1, message.Text)
			}
		}
	})
	t.Cleanup(func() { cancel(); watching.Wait() })
	p.do(chromedp.EmulateViewport(1280, 720), chromedp.Navigate(url))
	return p
}

func (p *tab) do(steps ...chromedp.Action[chromedp.Void]) {
	p.t.Helper()
	if err := chromedp.Do(p.ctx, steps...); err != nil {
		p.t.Fatal(err)
	}
}

func (p *tab) evaluate(expression string) string {
	p.t.Helper()
	value, err := chromedp.Run(p.ctx, chromedp.Evaluate[string]("(async () => String("+expression+"))()", chromedp.EvalAwaitPromise))
	if err != nil {
		p.t.Fatalf("%s: %v", expression, err)
	}
	return value
}

func (p *tab) await(condition string) {
	p.t.Helper()
	for start := time.Now(); p.evaluate("Boolean("+condition+")") != "true"; time.Sleep(poll) {
		if time.Since(start) > timeout || p.t.Failed() {
			p.t.Fatalf("never true: %s\nThe page says:\n%s", condition, p.evaluate("document.body.innerText"))
		}
	}
}

// sees waits until a visible element that the selector matches shows all of these texts.
func (p *tab) sees(selector string, texts ...string) {
	p.t.Helper()
	condition := "e.checkVisibility()"
	for _, text := range texts {
		condition += " && e.innerText.includes(" + strconv.Quote(text) + ")"
	}
	p.await(fmt.Sprintf("[...document.querySelectorAll(%q)].some((e) => %s)", selector, condition))
}

// tabTo presses Tab until an element that the selector matches has the focus.
func (p *tab) tabTo(selector string) {
	p.t.Helper()
	p.sees(selector)
	for range 80 {
		if p.evaluate(fmt.Sprintf("document.activeElement.matches(%q)", selector)) == "true" {
			return
		}
		p.do(chromedp.KeyEvent(kb.Tab))
	}
	p.t.Fatalf("the keyboard cannot reach %s", selector)
}

func (p *tab) enter(selector, text string) {
	p.t.Helper()
	p.tabTo(selector)
	p.evaluate("document.activeElement.select?.()")
	p.do(chromedp.KeyEvent(text))
}

func (p *tab) press(selector string) { p.t.Helper(); p.enter(selector, kb.Enter) }

func (p *tab) reload() { p.t.Helper(); p.do(chromedp.Reload()) }

// fits checks that neither the page nor a table scrolls sideways on a phone, and that no name or state is cut off.
// With CONSOLE_SCREENSHOTS set to a folder, it leaves pictures there.
func (p *tab) fits(name string) {
	p.t.Helper()
	for _, width := range []int64{375, 1280} {
		p.do(chromedp.EmulateViewport(width, 720))
		p.await(fmt.Sprintf("innerWidth === %d", width))
		if over := p.evaluate("document.documentElement.scrollWidth - document.documentElement.clientWidth"); over != "0" {
			p.t.Errorf("%s is %s px too wide for a window of %d", name, over, width)
		}
		const cut = `[...document.querySelectorAll(".scroll:has(table), .node, .transaction, dialog")]
			.filter((e) => e.scrollWidth > e.clientWidth + 1).map((e) => e.innerText)`
		if texts := p.evaluate(cut); texts != "" {
			p.t.Errorf("%s cuts these off in a window of %d: %s", name, width, texts)
		}
		if folder := os.Getenv("CONSOLE_SCREENSHOTS"); folder != "" {
			picture, err := chromedp.Run(p.ctx, chromedp.FullScreenshot(100))
			if err == nil {
				err = os.WriteFile(filepath.Join(folder, fmt.Sprintf("%s-%d.png", strings.ReplaceAll(name, " ", "-"), width)), picture, 0o600)
			}
			if err != nil {
				p.t.Error(err)
			}
		}
	}
}
