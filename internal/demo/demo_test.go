package demo

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"io"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"huddle/internal/api"
	"huddle/internal/config/brainconfig"
)

func play(t *testing.T, options Options) (outcome result) {
	t.Helper()
	var out bytes.Buffer
	options.Duration, options.JSON, options.Out, options.Log = time.Second, true, &out, t.Output()
	if err := Run(t.Context(), options); err != nil {
		t.Fatal(err)
	}
	if err := json.Unmarshal(out.Bytes(), &outcome); err != nil {
		t.Fatal(err)
	}
	if outcome.CapturedBytes != outcome.TraceBytes || outcome.TraceBytes == 0 {
		t.Errorf("captured %d bytes of %d", outcome.CapturedBytes, outcome.TraceBytes)
	}
	return outcome
}

func TestTalkersEndTogetherThoughAQuarterOfMigrationsFail(t *testing.T) {
	for policy, cast := range map[string]scene{brainconfig.Default().Policy: services, "crep": services, "greedy": pairs} {
		t.Run(policy, func(t *testing.T) {
			t.Parallel()
			outcome := play(t, Options{Policy: policy, Mode: api.Automatic, FailRate: 0.25})
			for _, talk := range cast.talks {
				if together := outcome.Placement[talk.from] == outcome.Placement[talk.to]; !together && talk.to != "backup" {
					t.Errorf("%s and %s are apart: %+v", talk.from, talk.to, outcome)
				}
			}
			if outcome.Failed == 0 || outcome.CrossHostAfter > outcome.CrossHostBefore/10 {
				t.Errorf("%+v", outcome)
			}
			if len(cast.rules) > 0 && outcome.Placement["shop-db"] != "kvm1" {
				t.Error("the pinned VM moved")
			}
		})
	}
}

func TestADryRunPlansAndMovesNothing(t *testing.T) {
	t.Parallel()
	outcome := play(t, Options{Policy: "crep", Mode: api.DryRun})
	for _, vm := range services.vms {
		if host := outcome.Placement[vm.name]; host != "kvm"+string(rune('0'+vm.host)) {
			t.Errorf("%s is on %s", vm.name, host)
		}
	}
	if outcome.Planned == 0 || outcome.Migrations != 0 || outcome.CrossHostAfter > outcome.CrossHostBefore/10 {
		t.Errorf("%+v", outcome)
	}
}

func TestAServedDemoWaitsForApprovalAndStopsWithItsResult(t *testing.T) {
	t.Parallel()
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	reader, writer, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer reader.Close()
	ended := make(chan error, 1)
	go func() {
		defer writer.Close()
		ended <- Run(ctx, Options{Policy: "crep", Mode: api.Approve, Duration: time.Second, Listen: "127.0.0.1:0", Out: writer, Log: io.Discard})
	}()
	lines := bufio.NewScanner(reader)
	readTo := func(text string) string {
		for lines.Scan() {
			if _, rest, found := strings.Cut(lines.Text(), text); found {
				return rest
			} else if strings.Contains(lines.Text(), "✓") && text == "waits for approval" {
				t.Error("a move was made without approval")
			}
		}
		t.Fatalf("the demo ended before %q: %v", text, <-ended)
		return ""
	}
	url, token, _ := strings.Cut(readTo("Open "), "/#token=")
	readTo("waits for approval")
	// The brain gathers a few rounds' moves before it offers them.
	for status, deadline := 0, time.Now().Add(patience); status != http.StatusOK; time.Sleep(pollEvery) {
		if status = approve(t, url, token); (status != http.StatusOK && status != http.StatusConflict) || time.Now().After(deadline) {
			t.Fatal("approving gave status", status)
		}
	}
	readTo("✓")
	interrupt()
	readTo("Cross-host traffic falls")
	if err := <-ended; err != nil {
		t.Error(err)
	}
}

func approve(t *testing.T, url, token string) (status int) {
	request, err := http.NewRequestWithContext(t.Context(), http.MethodPost, url+"/api/v1/approve", strings.NewReader("{}"))
	if err != nil {
		t.Fatal(err)
	}
	request.Header = http.Header{"Authorization": {"Bearer " + token}, "Content-Type": {"application/json"}}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	return response.StatusCode
}
