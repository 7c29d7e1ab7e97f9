package server

import (
	"net/http"
	"strings"
	"testing"

	"huddle/internal/api"
	"huddle/internal/api/apitest"
)

const token = "the-token-of-this-test"

func newGuard(t *testing.T, config api.Config, onLoopback bool) http.Handler {
	s, err := Listen(config, quiet)
	if err != nil {
		t.Fatal(err)
	}
	routes := newRoutes(apitest.New(apitest.Busy(api.Approve, 3, 12)), quiet)
	return withSafeHeaders(&guard{next: routes, onLoopback: onLoopback, secrets: &s.secrets})
}

func TestWhoMayAskWhatOverTCP(t *testing.T) {
	loopback := newGuard(t, api.Config{Token: token, URL: "https://brain.test"}, true)
	public := newGuard(t, api.Config{Token: token}, false)
	tokenless := newGuard(t, api.Config{}, true)
	const read, change, bearer = "GET /api/v1/status", "POST /api/v1/pause", "Authorization: Bearer " + token
	for name, test := range map[string]struct {
		guard      http.Handler
		line, host string
		headers    []string
		want       int
	}{
		"read on loopback":        {loopback, read, "127.0.0.1:7980", nil, 200},
		"read on IPv6 loopback":   {loopback, read, "[::1]:7980", nil, 200},
		"change with the token":   {loopback, change, "localhost", []string{bearer}, 200},
		"change by the page":      {loopback, change, "localhost:1", []string{bearer, "Origin: http://localhost:1"}, 200},
		"longer token":            {loopback, change, "localhost", []string{bearer + "x"}, 401},
		"token in the query":      {loopback, change + "?token=" + token, "localhost", nil, 401},
		"no token configured":     {tokenless, change, "localhost", []string{"Authorization: Bearer "}, 403},
		"rebound name":            {loopback, read, "rebound.test:7980", nil, 403},
		"rebound name, page":      {loopback, "GET /", "127.0.0.1.rebound.test", nil, 403},
		"no name":                 {tokenless, "GET /", "", nil, 403},
		"public name":             {loopback, read, "brain.test", nil, 401},
		"public name with token":  {loopback, read, "brain.test", []string{bearer}, 200},
		"through a proxy":         {loopback, read, "localhost", []string{"X-Forwarded-For: 192.0.2.1"}, 401},
		"other site":              {loopback, change, "localhost", []string{bearer, "Origin: http://other.test"}, 403},
		"other port":              {loopback, read, "localhost:1", []string{"Origin: http://localhost:2"}, 403},
		"sandboxed frame":         {loopback, read, "localhost", []string{"Origin: null"}, 403},
		"other site's script tag": {loopback, read, "localhost", []string{"Sec-Fetch-Site: cross-site"}, 403},
		"link from another site":  {loopback, "GET /", "localhost", []string{"Sec-Fetch-Site: cross-site"}, 200},
		"public page":             {public, "GET /js/main.js", "brain.test", nil, 200},
		"public, posing as local": {public, read, "localhost", nil, 401},
		"public with the token":   {public, "GET /metrics", "brain.test", []string{bearer}, 200},
	} {
		r := request(test.line)
		r.Host = test.host
		for _, header := range test.headers {
			key, value, _ := strings.Cut(header, ": ")
			r.Header.Set(key, value)
		}
		got, _ := send(test.guard, r)
		if got.Code != test.want {
			t.Errorf("%s: got %d %.100s, want %d", name, got.Code, got.Body, test.want)
		}
		if policy := got.Header().Get("Content-Security-Policy"); !strings.HasPrefix(policy, "default-src 'none'") {
			t.Errorf("%s: the policy is %q", name, policy)
		}
	}
}

func TestEveryRouteButHealthNeedsTheTokenOffLoopbackAndEveryChangeOnIt(t *testing.T) {
	for path, route := range newRoutes(apitest.New(apitest.State{}), quiet).byPath {
		for onLoopback, open := range map[bool]bool{true: route.method == http.MethodGet, false: path == healthPath} {
			r := request(route.method + " " + path)
			r.Host = "localhost"
			if got, _ := send(newGuard(t, api.Config{Token: token}, onLoopback), r); (got.Code != http.StatusUnauthorized) != open {
				t.Errorf("%s, on loopback %v: got %d", path, onLoopback, got.Code)
			}
		}
	}
}
