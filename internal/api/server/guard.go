package server

import (
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"

	"huddle/internal/api"
	"huddle/internal/web"
)

const contentSecurityPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; " +
	"connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; " +
	"require-trusted-types-for 'script'"

func withSafeHeaders(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		header := w.Header()
		header.Set("Content-Security-Policy", contentSecurityPolicy)
		header.Set("X-Content-Type-Options", "nosniff")
		header.Set("Cross-Origin-Resource-Policy", "same-origin")
		header.Set("Referrer-Policy", "same-origin")
		header.Set("Cache-Control", "no-store")
		next.ServeHTTP(w, r)
	})
}

// guard decides who may ask what over TCP. The socket needs none: its mode does that job.
type guard struct {
	next       http.Handler
	onLoopback bool
	secrets    *atomic.Pointer[secrets]
}

func (g *guard) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if refusal := g.check(r); refusal != nil {
		writeProblem(w, refusal)
		return
	}
	g.next.ServeHTTP(w, r)
}

func (g *guard) check(r *http.Request) *api.Problem {
	current := g.secrets.Load()
	host := (&url.URL{Host: r.Host}).Hostname()
	// A site that points its own name at 127.0.0.1 still sends that name.
	if g.onLoopback && !api.IsLoopback(host) && (host == "" || !strings.EqualFold(host, current.publicHost)) {
		return problemf(api.CodeForbidden, "this brain is not known as %q; use localhost, or set api.url", host)
	}
	reads := r.Method == http.MethodGet || r.Method == http.MethodHead
	if reads && (r.URL.Path == healthPath || web.Has(r.URL.Path)) {
		return nil
	}
	if isCrossSite(r) {
		return problemf(api.CodeForbidden, "requests from other sites are refused")
	}
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	switch {
	case strings.EqualFold(scheme, "Bearer") && current.accepts(strings.TrimSpace(token)):
		return nil
	case reads && g.onLoopback && api.IsLoopback(host) && !isProxied(r):
		return nil
	case !current.hasToken:
		return problemf(api.CodeForbidden,
			"this needs a token over TCP, and the brain has none; set api.token_file, or use its Unix socket")
	case token == "":
		return problemf(api.CodeUnauthorized, "this needs the API token")
	default:
		return problemf(api.CodeUnauthorized, "the API token is wrong")
	}
}

// isCrossSite covers reads too, which http.CrossOriginProtection lets through.
func isCrossSite(r *http.Request) bool {
	if site := r.Header.Get("Sec-Fetch-Site"); site != "" {
		return site != "same-origin" && site != "none"
	}
	origin := r.Header.Get("Origin")
	parsed, err := url.Parse(origin)
	return origin != "" && (err != nil || !strings.EqualFold(parsed.Host, r.Host))
}

// isProxied tells a request that came over loopback, but from another machine.
func isProxied(r *http.Request) bool {
	return r.Header.Get("Forwarded") != "" || r.Header.Get("X-Forwarded-For") != ""
}
