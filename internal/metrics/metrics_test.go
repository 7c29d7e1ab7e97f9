package metrics

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"huddle/internal/api"
	"huddle/internal/api/apitest"
)

func scrape(state apitest.State) *httptest.ResponseRecorder {
	recorder := httptest.NewRecorder()
	Handler(apitest.New(state)).ServeHTTP(recorder, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	return recorder
}

// seriesIn maps each of Huddle's own series, with its labels, to its value.
func seriesIn(text string) map[string]string {
	series := map[string]string{}
	for line := range strings.Lines(text) {
		if strings.HasPrefix(line, "huddle_") {
			cut := strings.LastIndex(line, " ")
			series[line[:cut]] = strings.TrimSpace(line[cut:])
		}
	}
	return series
}

func TestMetricsFollowTheStatus(t *testing.T) {
	state := apitest.Busy(api.Automatic, 20, 80)
	state.Status.Traffic = api.Traffic{CrossHost: 1, SameHost: 2, Planned: 3, Baseline: 4, SavedBytes: -5}
	got := seriesIn(scrape(state).Body.String())
	for name, want := range map[string]string{
		"leading": "1", "paused": "0", "vms": "80", "cores": "320", "dropped_frames": "1234",
		"cross_host_bytes_per_second": "1", "same_host_bytes_per_second": "2", "planned_bytes_per_second": "3",
		"baseline_bytes_per_second": "4", "saved_bytes": "-5",
		"moves_done_total": "5", "moves_failed_total": "1", "moves_waiting": "3",
		`hosts{state="ready"}`: "18", `hosts{state="silent"}`: "1",
		`alerts{kind="unseen-traffic"}`: "1", `alerts{kind="in-doubt"}`: "0",
	} {
		if got[prefix+name] != want {
			t.Errorf("%s is %q, want %s", name, got[prefix+name], want)
		}
	}
}

func TestSeriesDoNotGrowWithTheCluster(t *testing.T) {
	empty := seriesIn(scrape(apitest.Empty(api.Automatic)).Body.String())
	for name := range seriesIn(scrape(apitest.Busy(api.Automatic, 100, 2000)).Body.String()) {
		if empty[name] == "" {
			t.Errorf("only a large cluster has %s", name)
		}
	}
}

func TestStandbyTellsNoTraffic(t *testing.T) {
	if got := seriesIn(scrape(apitest.Standby()).Body.String()); len(got) != 3 || got[prefix+"leading"] != "0" {
		t.Errorf("got %v", got)
	}
}

func TestScrapeFailsWithTheBrain(t *testing.T) {
	if got := scrape(apitest.State{Err: errors.New("stuck")}); got.Code != http.StatusServiceUnavailable {
		t.Errorf("got %d %s", got.Code, got.Body)
	}
}
