package server

import (
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"

	"huddle/internal/api"
	"huddle/internal/api/apitest"
)

var quiet = slog.New(slog.DiscardHandler)

// request takes a line such as "POST /api/v1/drain {}".
func request(line string) *http.Request {
	parts := append(strings.SplitN(line, " ", 3), "")
	return httptest.NewRequest(parts[0], parts[1], strings.NewReader(parts[2]))
}

func send(handler http.Handler, r *http.Request) (*httptest.ResponseRecorder, api.Problem) {
	recorder, problem := httptest.NewRecorder(), api.Problem{}
	handler.ServeHTTP(recorder, r)
	_ = json.Unmarshal(recorder.Body.Bytes(), &problem) // A success holds none.
	return recorder, problem
}

func TestWrongRequestsAreRefusedAndChangeNothing(t *testing.T) {
	brain := apitest.New(apitest.Busy(api.Approve, 3, 12))
	for line, want := range map[string]int{
		"GET /api/v1/pause":                                      405,
		"POST /":                                                 405,
		"GET /api/v2/status":                                     404,
		"GET /js/":                                               404,
		"GET /js/../../web.go":                                   404,
		"GET /api/v1/explain":                                    400,
		"GET /api/v1/explain?vm=nobody":                          404,
		"GET /api/v1/history?limit=0":                            400,
		"GET /api/v1/history?limit=10001":                        400,
		"POST /api/v1/drain":                                     400,
		`POST /api/v1/drain {"host":"kvm9"}`:                     404,
		`POST /api/v1/approve {"plan_id":"old"}`:                 409,
		`POST /api/v1/approve {"plan":"old"}`:                    400,
		`POST /api/v1/approve {"plan_id":"old"`:                  400,
		`POST /api/v1/approve {}{"plan_id":"old"}`:               400,
		"POST /api/v1/pause " + strings.Repeat(" ", 5000) + "{}": 413,
	} {
		if got, problem := send(newRoutes(brain, quiet), request(line)); got.Code != want || problem.Message == "" {
			t.Errorf("%.60s: got %d %s, want %d", line, got.Code, got.Body, want)
		}
	}
	brain.Change(func(s *apitest.State) {
		if !s.Plan.NeedsApproval || s.Status.Paused {
			t.Error("a refused request changed the brain")
		}
	})
}

func TestListsAreNeverNull(t *testing.T) {
	for _, state := range []apitest.State{apitest.Empty(api.DryRun), apitest.Busy(api.DryRun, 3, 12)} {
		routes := newRoutes(apitest.New(state), quiet)
		lines := []string{"GET /api/v1/status", "GET /api/v1/map", "GET /api/v1/plan", "GET /api/v1/series", "GET /api/v1/history"}
		if state.Status.VMs > 0 {
			lines = append(lines, "GET /api/v1/explain?vm=db-1", `POST /api/v1/drain {"host":"kvm2"}`)
		}
		for _, line := range lines {
			if got, _ := send(routes, request(line)); got.Code != http.StatusOK || strings.Contains(got.Body.String(), "null") {
				t.Errorf("%s: %d %s", line, got.Code, got.Body)
			}
		}
	}
}

func TestStandbyIsHealthyAndNamesItsLeader(t *testing.T) {
	routes := newRoutes(apitest.New(apitest.Standby()), quiet)
	if got, _ := send(routes, request("GET /healthz")); got.Body.String() != `{"healthy":true,"leading":false}`+"\n" {
		t.Errorf("health: %s", got.Body)
	}
	got, problem := send(routes, request("POST /api/v1/pause"))
	if got.Code != http.StatusServiceUnavailable || problem.Leader != "brain1" || problem.LeaderAPI != "https://brain1:7980" {
		t.Errorf("pause: %d %s", got.Code, got.Body)
	}
}

func TestHealthFailsWithoutTellingTheCause(t *testing.T) {
	routes := newRoutes(apitest.New(apitest.State{Err: errors.New("db-1 is private")}), quiet)
	if got, _ := send(routes, request("GET /healthz")); got.Code < 500 || strings.Contains(got.Body.String(), "db-1") {
		t.Errorf("got %d %s", got.Code, got.Body)
	}
}

type brokenBrain struct{ *apitest.Brain }

func (brokenBrain) Plan(ctx context.Context) (api.Plan, error) {
	<-ctx.Done()
	return api.Plan{}, ctx.Err()
}

func (brokenBrain) Map(context.Context) (api.Map, error) { panic("a bug") }

func TestABrainThatHangsOrPanicsGetsAnAnswerOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		routes := newRoutes(brokenBrain{apitest.New(apitest.State{})}, quiet)
		for line, want := range map[string]api.ProblemCode{"GET /api/v1/plan": api.CodeTimeout, "GET /api/v1/map": api.CodeFailed} {
			if _, problem := send(routes, request(line)); problem.Code != want {
				t.Errorf("%s: got %+v, want %s", line, problem, want)
			}
		}
	})
}
