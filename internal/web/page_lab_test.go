//go:build lab

package web_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"huddle/internal/api"
	"huddle/internal/api/apitest"
)

func TestLabPage(t *testing.T) {
	browser := startBrowser(t)
	for _, test := range []struct {
		name string
		run  func(context.Context, *testing.T)
	}{
		{"ShowsASmallCluster", showsASmallCluster},
		{"KeepsNamesAsText", keepsNamesAsText},
		{"ClaimsNoSavingInADryRun", claimsNoSavingInADryRun},
		{"NarrowsTheChart", narrowsTheChart},
		{"FindsAVMAmongThousands", findsAVMAmongThousands},
		{"DrawsFewHostsWithManyVMs", drawsFewHostsWithManyVMs},
		{"BoundsAHugeCluster", boundsAHugeCluster},
		{"AsksForTheTokenOnce", asksForTheTokenOnce},
		{"ApprovesOnlyThePlanShown", approvesOnlyThePlanShown},
		{"IsLockedOnAPublicName", isLockedOnAPublicName},
		{"KeepsFocusWhenAVMMoves", keepsFocusWhenAVMMoves},
		{"SaysWhenItKnowsNothing", saysWhenItKnowsNothing},
		{"FitsAPhone", fitsAPhone},
	} {
		t.Run(test.name, func(t *testing.T) { test.run(browser, t) })
	}
}

func vmChip(index int) string { return fmt.Sprintf(`.vm[data-id$="-%012d"]`, index) }

func showsASmallCluster(browser context.Context, t *testing.T) {
	state := apitest.Busy(api.Automatic, 3, 18)
	p := open(browser, t, state)
	p.shows("#headline", state.Status.Traffic.CrossHost.String())
	p.shows("#headline", state.Status.Traffic.Planned.String())
	p.shows("#headline", "Saved so far340 GB")
	p.counts("#hosts button.vm", 18)
	p.counts("#hosts .ghost", 4)
	p.shows(`[data-host="kvm1"]`, fmt.Sprint(24-state.Status.Hosts[0].UsedCores, " of 24 cores free"))
	p.counts(".wire.traffic", 3)
	p.counts(".wire.running", 1)
	p.counts(".plot .curve", 3)
	p.shows("#plan", "60%")
	first := state.History[0]
	p.shows("#history tbody tr", first.CostBytes.String()+first.SentBytes.String()+"−20%")
	p.photograph("light")

	p.click(vmChip(0))
	p.shows("#inspector", "a move to kvm2 is planned")
	p.click(`[data-action="theme"]`)
	p.until("getComputedStyle(document.documentElement).backgroundColor === 'rgb(12, 15, 20)'")
	p.photograph("dark")
}

func keepsNamesAsText(browser context.Context, t *testing.T) {
	p := open(browser, t, apitest.Busy(api.Approve, 3, 12))
	p.click(vmChip(10))
	p.shows("#inspector", "Top peers")
	p.click("#approve")
	for _, place := range []string{"#hosts", "#notices", "#inspector-title", "#plan", "#history", "#approve-moves"} {
		p.shows(place, apitest.ScriptName)
	}
	p.shows("#plan", `\u001b[31mred\u001b]0;owned\u0007\u202e`)
	p.counts("body script, main img, dialog img", 0)
	p.photograph("names")
}

func claimsNoSavingInADryRun(browser context.Context, t *testing.T) {
	p := open(browser, t, apitest.Busy(api.DryRun, 8, 48))
	p.shows("#toolbar", "Dry run: nothing moves")
	p.shows("#headline", "Would have saved120 GB")
	p.lacks("#headline", "Saved")
	p.shows("#plan", "none of these moves will happen")
	p.counts("#approve", 0)
	p.photograph("dry-run")
}

func narrowsTheChart(browser context.Context, t *testing.T) {
	state := apitest.Busy(api.Automatic, 3, 12)
	state.Series[0].Time = state.Series[0].Time.Add(-48 * time.Hour)
	state.Series[1].Time = state.Series[1].Time.Add(-12 * time.Hour)
	p := open(browser, t, state)
	for hours, left := range map[string]int{"1": 2, "24": 1, "Infinity": 0} {
		p.click(`#ranges [data-id="` + hours + `"]`)
		p.counts(fmt.Sprintf(`.plot[aria-valuemax="%d"]`, len(state.Series)-1-left), 1)
	}
}

func findsAVMAmongThousands(browser context.Context, t *testing.T) {
	p := open(browser, t, apitest.Busy(api.Automatic, 100, 2000))
	p.counts("#hosts button.vm", 2000)
	p.counts(".wire.traffic", 8)
	p.until("document.querySelector('#map').offsetHeight < innerHeight")
	p.photograph("large")

	p.click(`#hosts [data-id="kvm45"]`)
	p.shows("#inspector", "Capture: ebpf")
	p.shows("#map-note", "Traffic of kvm45")
	p.click(`[data-action="theme"]`)
	p.photograph("large-host")

	p.search("DB-247")
	p.shows("#inspector", "Found 1 VM and 0 hosts")
	p.counts(".host:not(.faded) button.vm:not(.faded)", 1)
	p.press(kb.Enter)
	p.shows("#inspector", "most of its traffic stays on kvm32")
}

func drawsFewHostsWithManyVMs(browser context.Context, t *testing.T) {
	p := open(browser, t, apitest.Busy(api.Automatic, 3, 300))
	p.counts(".row.squares button.vm", 300)
	p.counts(".wire.traffic", 3)
	p.photograph("crowded")

	p.brain.Change(func(s *apitest.State) {
		*s = apitest.Busy(api.Automatic, 20, 500)
		s.Map, s.Plan.Moves = api.Map{}, nil
		for i := range s.Status.Hosts {
			s.Status.Hosts[i].Name += ".example.com"
		}
	})
	p.until(`document.querySelector('[data-host="kvm20.example.com"] strong')?.textContent === 'kvm20'`)
}

func boundsAHugeCluster(browser context.Context, t *testing.T) {
	p := open(browser, t, apitest.Busy(api.Automatic, 1000, 20000))
	p.shows("#map-note", "200 of 1,000 hosts")
	p.counts(`[data-host="kvm8"].is-bad`, 1)
	p.search("kvm777")
	p.counts(".host", 1)
	p.counts(`[data-host="kvm777"] .vm`, 20)
}

func asksForTheTokenOnce(browser context.Context, t *testing.T) {
	p := open(browser, t, apitest.Busy(api.Approve, 3, 12), "401")
	p.click("#pause")
	p.focusIsOn("#token")
	p.press("not-the-token" + kb.Enter)
	p.shows("#token-dialog[open]", "refused the last token")
	p.photograph("token")
	p.press(token + kb.Enter)
	p.shows("#notices", "paused by an operator")

	p.do(chromedp.Reload())
	p.shows("#pause", "Resume")
	p.click("#pause")
	p.lacks("#notices", "paused")
	p.click("#approve")
	p.click(`#approve-dialog [value="yes"]`)
	p.counts("#approve", 0)
}

func approvesOnlyThePlanShown(browser context.Context, t *testing.T) {
	p := open(browser, t, apitest.Busy(api.Approve, 3, 12), "409")
	p.until("location.hash = 'token=%s'", token)
	p.until("location.hash === ''")
	p.click("#approve")
	p.brain.Change(func(s *apitest.State) { s.Plan.ID, s.Plan.Moves = "other", s.Plan.Moves[:1] })
	p.shows("#plan header", "1 move")
	p.shows("#approve-moves", "4 moves")
	p.click(`#approve-dialog [value="yes"]`)
	p.shows("#notices", "the plan has changed")
	p.counts("#approve", 1)
}

func isLockedOnAPublicName(browser context.Context, t *testing.T) {
	p := open(browser, t, apitest.Busy(api.Automatic, 3, 12), "401")
	p.do(chromedp.Navigate(strings.Replace(p.url, "127.0.0.1", "brain.test", 1)))
	p.shows("#blank", "needs its token")
	p.counts(".host", 0)
	p.click(`[data-action="unlock"]`)
	p.focusIsOn("#token")
	p.press(token + kb.Enter)
	p.counts(".host", 3)
}

func keepsFocusWhenAVMMoves(browser context.Context, t *testing.T) {
	p := open(browser, t, apitest.Busy(api.Automatic, 3, 12))
	p.search("")
	p.press(kb.Tab)
	p.focusIsOn(`#hosts [data-id="kvm1"]`)
	p.press(kb.ArrowRight)
	p.focusIsOn(`#hosts [data-id="kvm2"]`)
	p.press(kb.ArrowDown)
	p.focusIsOn(`[data-host="kvm2"] ` + vmChip(10))

	p.brain.Change(func(s *apitest.State) {
		s.Map.VMs, s.Plan.Moves = slices.Clone(s.Map.VMs), nil
		s.Map.VMs[10].Host = "kvm3"
	})
	p.focusIsOn(`[data-host="kvm3"] ` + vmChip(10))
	p.press(kb.Enter)
	p.focusIsOn("#inspector-title")
	p.shows("#inspector", "stays on kvm3")
	p.press(kb.Escape)
	p.focusIsOn(vmChip(10))
	p.press(kb.Tab)
	p.focusIsOn("#inspector *")

	p.do(chromedp.Focus(chromedp.CSS(".plot")))
	p.press(kb.Home + kb.ArrowRight)
	p.focusIsOn(`.plot[aria-valuenow="1"]`)
}

func saysWhenItKnowsNothing(browser context.Context, t *testing.T) {
	p := open(browser, t, apitest.Standby(), "net::ERR_", "500")
	p.shows("#blank", "brain1 leads")
	p.counts("#pause", 0)
	p.photograph("standby")

	p.brain.Change(func(s *apitest.State) { *s = apitest.Empty(api.DryRun) })
	p.shows("#hosts", "No agent has reported yet")
	p.shows("#plan", "No move is planned")
	p.lacks("main", "NaN")
	p.photograph("empty")

	p.brain.Change(func(s *apitest.State) { *s = apitest.Busy(api.Automatic, 4, 16) })
	p.counts(".host", 4)
	p.stop()
	p.shows("#notices", "Disconnected")
	p.counts("#pause[aria-disabled]", 1)
	p.photograph("disconnected")
	p.serve(strings.TrimPrefix(p.url, "http://"))
	p.lacks("#notices", "Disconnected")
}

func fitsAPhone(browser context.Context, t *testing.T) {
	p := open(browser, t, apitest.Busy(api.Approve, 3, 12))
	for _, width := range []int64{1024, 768, 360} {
		p.do(chromedp.EmulateViewport(width, 740))
		p.until("innerWidth === %d && document.documentElement.scrollWidth <= innerWidth", width)
		p.photograph(fmt.Sprint("width-", width))
	}
	p.click(vmChip(0))
	p.until("document.querySelector('#inspector-title')?.getBoundingClientRect().bottom < innerHeight")
}
