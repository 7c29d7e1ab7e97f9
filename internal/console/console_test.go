package console

import (
	"encoding/json"
	"strings"
	"testing"
	"time"

	"huddle/internal/api"
)

func TestAPlanThatAddsTrafficSaysSo(t *testing.T) {
	var out strings.Builder
	New(&out).Plan(api.Plan{Moves: []api.Move{{VM: "db-1", Saving: -2e6}}, Saving: -2e6, CostBytes: 1e9}, time.Now())
	if got := out.String(); !strings.Contains(got, " -2 MB/s ") || !strings.Contains(got, "adding 2 MB/s between hosts") {
		t.Errorf("got:\n%s", got)
	}
}

func TestAFloodOfOneAlertHidesNoOther(t *testing.T) {
	status := api.Status{Leading: true}
	for range 1000 {
		status.Alerts = append(status.Alerts, api.Alert{Kind: api.AlertUnseen})
	}
	status.Alerts = append(status.Alerts, api.Alert{Kind: api.AlertInDoubt, Message: "db-1 is paused twice"})
	var out strings.Builder
	New(&out).Status(status, false)
	if got := out.String(); !strings.Contains(got, "db-1 is paused twice") || !strings.Contains(got, "995 more") {
		t.Errorf("got:\n%s", got)
	}
}

func TestJSONHoldsNoControlCharacterAndStillMeansTheSame(t *testing.T) {
	const name = "é\x1b\x7f\u009b\u202e\U000e0001"
	var out strings.Builder
	var back string
	if err := JSON(&out, name); err != nil {
		t.Fatal(err)
	}
	if err := json.Unmarshal([]byte(out.String()), &back); err != nil || back != name {
		t.Errorf("read back %q, %v", back, err)
	}
	if want := `"é\u001b\u007f\u009b\u202e\udb40\udc01"` + "\n"; out.String() != want {
		t.Errorf("got %q, want %q", out.String(), want)
	}
}
