package metrics

import (
	"bufio"
	"encoding/json"
	"io"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"huddle/agent"
	"huddle/internal/api"
	"huddle/internal/api/apitest"
)

const agentConfig = `
name = "kvm1"
driver = "fake"
state_dir = "."
fake.socket = "none.sock"
gossip.bind = "127.0.0.1:0"
metrics.listen = "127.0.0.1:0"
`

// scrapeAgent runs a real agent, and learns its port from its log.
func scrapeAgent(t *testing.T) string {
	config := filepath.Join(t.TempDir(), "agent.toml")
	if err := os.WriteFile(config, []byte(agentConfig), 0o600); err != nil {
		t.Fatal(err)
	}
	log, logTo := io.Pipe()
	go func() { logTo.CloseWithError(agent.Serve(t.Context(), config, logTo)) }()
	t.Cleanup(func() { _, _ = io.Copy(io.Discard, log) })

	lines, serving := bufio.NewScanner(log), regexp.MustCompile(`/metrics.*(127\.0\.0\.1:\d+)`)
	for !serving.MatchString(lines.Text()) {
		if !lines.Scan() {
			t.Fatalf("the agent ended before it served metrics: %v", lines.Err())
		}
	}
	response, err := http.Get("http://" + serving.FindStringSubmatch(lines.Text())[1] + "/metrics")
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		t.Fatal(err)
	}
	return string(body)
}

func read(t *testing.T, path string) string {
	content, err := os.ReadFile(filepath.Join("../..", path))
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}

func TestExamplesAndDocsNameOnlyMetricsThatExist(t *testing.T) {
	served := slices.Collect(maps.Keys(seriesIn(scrape(apitest.Empty(api.DryRun)).Body.String() + scrapeAgent(t))))
	selector := regexp.MustCompile(`(huddle_\w+)(?:\{(\w+)=~?"([^"]+)"\})?`)
	for _, path := range []string{"configs/prometheus-alerts.yml", "configs/grafana-dashboard.json", "docs/monitoring.md"} {
		matches := selector.FindAllStringSubmatch(read(t, path), -1)
		if len(matches) < 10 {
			t.Errorf("%s names only %d metrics", path, len(matches))
		}
		for _, match := range matches {
			for value := range strings.SplitSeq(match[3], "|") {
				selects := func(series string) bool {
					name, labels, _ := strings.Cut(series, "{")
					return name == match[1] && (value == "" || strings.Contains(labels, match[2]+`="`+value+`"`))
				}
				if !slices.ContainsFunc(served, selects) {
					t.Errorf("%s: nothing serves %s %s", path, match[1], value)
				}
			}
		}
	}
	doc := read(t, "docs/monitoring.md")
	for _, series := range served {
		if name, _, _ := strings.Cut(series, "{"); !strings.Contains(doc, "`"+name+"`") {
			t.Errorf("docs/monitoring.md lacks %s", name)
		}
	}
	if !json.Valid([]byte(read(t, "configs/grafana-dashboard.json"))) {
		t.Error("the dashboard is not JSON")
	}
}
