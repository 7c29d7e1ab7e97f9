package server

import (
	"bytes"
	"context"
	"log/slog"
	"net/http"
	"runtime/debug"
	"strconv"

	"huddle/internal/api"
	"huddle/internal/clusterfile"
	"huddle/internal/metrics"
	"huddle/internal/web"
)

const healthPath = "/healthz"

type route struct {
	method  string
	handler http.Handler
}

// routes answers the requests that were let in. Names travel in the query or the body, never in the
// path, where "." or "a/b" would not survive.
type routes struct {
	backend api.Backend
	log     *slog.Logger
	byPath  map[string]route
}

func newRoutes(backend api.Backend, log *slog.Logger) *routes {
	rs := &routes{backend: backend, log: log}
	rs.byPath = map[string]route{
		healthPath:                  {http.MethodGet, answer(rs.health)},
		"/metrics":                  {http.MethodGet, metrics.Handler(backend)},
		api.Prefix + "status":       {http.MethodGet, relay(backend.Status)},
		api.Prefix + "map":          {http.MethodGet, relay(backend.Map)},
		api.Prefix + "plan":         {http.MethodGet, relay(backend.Plan)},
		api.Prefix + "series":       {http.MethodGet, relay(backend.Series)},
		api.Prefix + "history":      {http.MethodGet, answer(rs.history)},
		api.Prefix + "explain":      {http.MethodGet, answer(rs.explain)},
		api.Prefix + "cluster-file": {http.MethodGet, http.HandlerFunc(rs.clusterFile)},
		api.Prefix + "approve":      {http.MethodPost, answer(rs.approve)},
		api.Prefix + "pause":        {http.MethodPost, pausing(backend.Pause, true)},
		api.Prefix + "resume":       {http.MethodPost, pausing(backend.Resume, false)},
		api.Prefix + "drain":        {http.MethodPost, answer(rs.drain)},
		api.Prefix + "undrain":      {http.MethodPost, answer(rs.undrain)},
	}
	return rs
}

func (rs *routes) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	// net/http would log a panic beside failed handshakes, where nobody looks.
	defer func() {
		if cause := recover(); cause != nil {
			rs.log.Error("an API request panicked", "path", r.URL.Path, "cause", cause, "stack", string(debug.Stack()))
			writeProblem(w, problemf(api.CodeFailed, "the brain failed on this request; see its log"))
		}
	}()
	found, known := rs.byPath[r.URL.Path]
	if web.Has(r.URL.Path) {
		found, known = route{http.MethodGet, http.HandlerFunc(web.Serve)}, true
	}
	switch {
	case !known:
		writeProblem(w, problemf(api.CodeNoRoute, "this brain has no route %s", r.URL.Path))
	case r.Method != found.method && (r.Method != http.MethodHead || found.method != http.MethodGet):
		w.Header().Set("Allow", found.method)
		writeProblem(w, problemf(api.CodeWrongMethod, "%s takes %s", r.URL.Path, found.method))
	default:
		ctx, cancel := context.WithTimeout(r.Context(), backendTimeout)
		defer cancel()
		http.MaxBytesHandler(found.handler, maxBodyBytes).ServeHTTP(w, r.WithContext(ctx))
	}
}

func relay[T any](ask func(context.Context) (T, error)) http.Handler {
	return answer(func(r *http.Request) (T, error) { return ask(r.Context()) })
}

func pausing(change func(context.Context) error, paused bool) http.Handler {
	return answer(func(r *http.Request) (api.Pausing, error) {
		if _, err := readBody[struct{}](r); err != nil {
			return api.Pausing{}, err
		}
		return api.Pausing{Paused: paused}, change(r.Context())
	})
}

func (rs *routes) health(r *http.Request) (api.Health, error) {
	status, err := rs.backend.Status(r.Context())
	if err != nil {
		// This route is open to all, so it keeps the cause to itself.
		return api.Health{}, problemf(asProblem(err).Code, "the brain is not healthy")
	}
	return api.Health{Healthy: true, Leading: status.Leading}, nil
}

func (rs *routes) history(r *http.Request) ([]api.Move, error) {
	limit := api.DefaultHistory
	if query := r.URL.Query(); query.Has("limit") {
		var err error
		if limit, err = strconv.Atoi(query.Get("limit")); err != nil || limit < 1 || limit > api.MaxHistory {
			return nil, problemf(api.CodeBadRequest, "limit must be a number from 1 to %d", api.MaxHistory)
		}
	}
	return rs.backend.History(r.Context(), limit)
}

func (rs *routes) explain(r *http.Request) (api.Explanation, error) {
	vm := r.URL.Query().Get("vm")
	if vm == "" {
		return api.Explanation{}, problemf(api.CodeBadRequest, "vm must give a VM's name or UUID")
	}
	return rs.backend.Explain(r.Context(), vm)
}

func (rs *routes) clusterFile(w http.ResponseWriter, r *http.Request) {
	var file bytes.Buffer
	cluster, err := rs.backend.Cluster(r.Context())
	if err == nil && len(cluster.Hosts()) == 0 {
		err = problemf(api.CodeConflict, "no host has reported yet, so there is no cluster to write")
	}
	if err == nil {
		err = clusterfile.Write(&file, cluster)
	}
	if err != nil {
		writeProblem(w, asProblem(err))
		return
	}
	w.Header().Set("Content-Type", "application/toml")
	_, _ = file.WriteTo(w)
}

func (rs *routes) approve(r *http.Request) (api.Plan, error) {
	body, err := readBody[api.ApproveRequest](r)
	if err != nil {
		return api.Plan{}, err
	}
	return rs.backend.Approve(r.Context(), body.PlanID)
}

func (rs *routes) drain(r *http.Request) (api.Drain, error) {
	host, err := readHost(r)
	if err != nil {
		return api.Drain{}, err
	}
	return rs.backend.Drain(r.Context(), host)
}

func (rs *routes) undrain(r *http.Request) (api.Undrained, error) {
	host, err := readHost(r)
	if err != nil {
		return api.Undrained{}, err
	}
	return api.Undrained{Host: host}, rs.backend.Undrain(r.Context(), host)
}

func readHost(r *http.Request) (string, error) {
	body, err := readBody[api.HostRequest](r)
	if err == nil && body.Host == "" {
		err = problemf(api.CodeBadRequest, "host must give a host's name")
	}
	return body.Host, err
}
