//go:build lab

package web_test

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"huddle/internal/api"
	"huddle/internal/api/apitest"
	"huddle/internal/api/server"
)

const token = "the-token-of-this-test"

func startBrowser(t *testing.T) context.Context {
	path, err := exec.LookPath("chromium")
	if err != nil {
		t.Fatalf("%v; install Debian's chromium", err)
	}
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(path), chromedp.DisableGPU, chromedp.Flag("no-sandbox", os.Geteuid() == 0),
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true), chromedp.Flag("hide-scrollbars", true),
		chromedp.Flag("host-resolver-rules", "MAP brain.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	allocator, stopAllocator := chromedp.NewExecAllocator(context.Background(), options...)
	t.Cleanup(stopAllocator)
	browser, stop := chromedp.NewContext(allocator)
	t.Cleanup(stop)
	if err := chromedp.Do(browser); err != nil {
		t.Fatal(err)
	}
	return browser
}

// page is a tab on a pretend brain. Anything in its console fails the test.
type page struct {
	*testing.T
	ctx   context.Context
	brain *apitest.Brain
	url   string
	stop  func()
}

// open shows state. Failed requests, which Chromium logs, are allowed only with the given words.
func open(browser context.Context, t *testing.T, state apitest.State, allowedFailures ...string) *page {
	p := &page{T: t, brain: apitest.New(state)}
	p.serve("127.0.0.1:0")
	tab, closeTab := chromedp.NewContext(browser, chromedp.WithNewBrowserContext())
	ctx, cancel := context.WithTimeout(tab, 3*time.Minute)
	p.ctx = ctx
	messages, read := chromedp.Console(ctx), make(chan struct{})
	go func() {
		defer close(read)
		for message, err := range messages {
			if err != nil {
				return
			}
			allowed := false
			for _, words := range allowedFailures {
				allowed = allowed || message.Source == "network" && strings.Contains(message.Text, words)
			}
			if !allowed {
				t.Errorf("console: %s at %s:%d", message, message.URL, message.Line+1)
			}
		}
	}()
	t.Cleanup(func() {
		closeTab()
		cancel()
		<-read
		p.stop()
	})
	p.do(chromedp.EmulateViewport(1440, 900), chromedp.Navigate(p.url))
	p.shows("#toolbar", "Live")
	return p
}

func (p *page) serve(address string) {
	srv, err := server.Listen(api.Config{Listen: address, Token: token, URL: "http://brain.test"}, slog.New(slog.DiscardHandler))
	if err != nil {
		p.Fatal(err)
	}
	ctx, cancel := context.WithCancel(context.Background())
	served := make(chan struct{})
	go func() {
		defer close(served)
		if err := srv.Serve(ctx, p.brain); err != nil {
			p.Error(err)
		}
	}()
	p.url, p.stop = srv.URL(), func() { cancel(); <-served }
}

func (p *page) do(steps ...chromedp.Action[chromedp.Void]) {
	p.Helper()
	if err := chromedp.Do(p.ctx, steps...); err != nil {
		p.Fatal(err)
	}
}

// until waits for a JavaScript expression to hold.
func (p *page) until(format string, args ...any) {
	p.Helper()
	condition := fmt.Sprintf(format, args...)
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(50 * time.Millisecond) {
		holds, err := chromedp.Run(p.ctx, chromedp.Evaluate[bool]("Boolean("+condition+")"))
		if holds {
			return
		}
		if time.Now().After(deadline) {
			p.photograph("failure")
			p.Fatalf("never true: %s (error: %v)", condition, err)
		}
	}
}

func (p *page) shows(selector, text string) {
	p.Helper()
	p.until("document.querySelector(%q)?.textContent.replaceAll('\\u00a0', ' ').includes(%q)", selector, text)
}

func (p *page) lacks(selector, text string) {
	p.Helper()
	p.until("!document.querySelector(%q).textContent.includes(%q)", selector, text)
}

func (p *page) counts(selector string, want int) {
	p.Helper()
	p.until("document.querySelectorAll(%q).length === %d", selector, want)
}

func (p *page) focusIsOn(selector string) {
	p.Helper()
	p.until("document.activeElement.matches(%q)", selector)
}

func (p *page) click(selector string) {
	p.Helper()
	p.until("document.querySelector(%q)?.checkVisibility()", selector)
	p.do(chromedp.Click(chromedp.CSS(selector)))
}

func (p *page) press(keys string) {
	p.Helper()
	p.do(chromedp.KeyEvent(keys))
}

// search uses the shortcut. Unlike a keyboard, chromedp types the slash even though the page took it.
func (p *page) search(text string) {
	p.Helper()
	p.press("/" + kb.Backspace + text)
}

// photograph keeps a screenshot, which go test's -artifacts flag saves.
func (p *page) photograph(name string) {
	p.Helper()
	png, err := chromedp.Run(p.ctx, chromedp.FullScreenshot(100))
	if err == nil {
		err = os.WriteFile(filepath.Join(p.ArtifactDir(), name+".png"), png, 0o644)
	}
	if err != nil {
		p.Error(err)
	}
}
