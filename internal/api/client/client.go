// Package client asks and steers a brain through its API.
package client

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"strconv"
	"strings"
	"time"

	"huddle/internal/api"
	"huddle/internal/input"
)

const (
	// timeout is longer than the server's own, whose answer says more.
	timeout        = 30 * time.Second
	maxAnswerBytes = 256 << 20
)

// Client talks to one brain. Its errors say what to do, and mark those that wrong input caused.
type Client struct {
	target Target
	base   string
	token  string
	http   *http.Client
}

// New reads the target's files. It does not connect yet.
func New(target Target) (*Client, error) {
	// No proxy and no redirect: the token goes to the address given, and nowhere else.
	transport := &http.Transport{DisableKeepAlives: true}
	c := &Client{target: target, base: "http://localhost", http: &http.Client{
		Transport:     transport,
		Timeout:       timeout,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
	if target.URL == "" {
		transport.DialContext = func(ctx context.Context, _, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "unix", target.Socket)
		}
		return c, nil
	}
	base, err := api.ParseURL(target.URL)
	if err != nil {
		return nil, input.Wrong(err)
	}
	c.base = strings.TrimRight(base.String(), "/")
	if target.TokenFile != "" {
		if c.token, err = api.ReadToken(target.TokenFile); err != nil {
			return nil, err
		}
	}
	if target.CAFile != "" {
		if base.Scheme != "https" {
			return nil, input.Errorf("a CA file is given, but %s does not use TLS; write https://", target.URL)
		}
		pem, err := os.ReadFile(target.CAFile)
		if err != nil {
			return nil, input.Errorf("CA file: %w", err)
		}
		transport.TLSClientConfig = &tls.Config{RootCAs: x509.NewCertPool(), MinVersion: tls.VersionTLS12}
		if !transport.TLSClientConfig.RootCAs.AppendCertsFromPEM(pem) {
			return nil, input.Errorf("%s holds no certificate in PEM form", target.CAFile)
		}
	}
	return c, nil
}

// Status is the brain's state at a glance.
func (c *Client) Status(ctx context.Context) (api.Status, error) {
	return get[api.Status](ctx, c, "status")
}

// Plan is what the brain means to move.
func (c *Client) Plan(ctx context.Context) (api.Plan, error) { return get[api.Plan](ctx, c, "plan") }

// History returns up to limit moves that have ended, newest first.
func (c *Client) History(ctx context.Context, limit int) ([]api.Move, error) {
	return get[[]api.Move](ctx, c, "history?limit="+strconv.Itoa(limit))
}

// Explain takes a VM's name or UUID.
func (c *Client) Explain(ctx context.Context, vm string) (api.Explanation, error) {
	return get[api.Explanation](ctx, c, "explain?vm="+url.QueryEscape(vm))
}

// ClusterFile is the cluster file that matches the brain's recorded trace.
func (c *Client) ClusterFile(ctx context.Context) ([]byte, error) {
	return c.call(ctx, http.MethodGet, "cluster-file", nil)
}

// Approve starts the waiting plan. A planID that is not empty must be that plan's.
func (c *Client) Approve(ctx context.Context, planID string) (api.Plan, error) {
	return post[api.Plan](ctx, c, "approve", api.ApproveRequest{PlanID: planID})
}

// Pause keeps new moves from starting.
func (c *Client) Pause(ctx context.Context) (api.Pausing, error) {
	return post[api.Pausing](ctx, c, "pause", struct{}{})
}

// Resume ends a pause.
func (c *Client) Resume(ctx context.Context) (api.Pausing, error) {
	return post[api.Pausing](ctx, c, "resume", struct{}{})
}

// Drain begins to empty a host.
func (c *Client) Drain(ctx context.Context, host string) (api.Drain, error) {
	return post[api.Drain](ctx, c, "drain", api.HostRequest{Host: host})
}

// Undrain lets a host take VMs again.
func (c *Client) Undrain(ctx context.Context, host string) (api.Undrained, error) {
	return post[api.Undrained](ctx, c, "undrain", api.HostRequest{Host: host})
}

func get[T any](ctx context.Context, c *Client, route string) (T, error) {
	return fetch[T](ctx, c, http.MethodGet, route, nil)
}

func post[T, Body any](ctx context.Context, c *Client, route string, body Body) (result T, err error) {
	encoded, err := json.Marshal(body)
	if err != nil {
		return result, err
	}
	return fetch[T](ctx, c, http.MethodPost, route, encoded)
}

func fetch[T any](ctx context.Context, c *Client, method, route string, body []byte) (result T, err error) {
	answer, err := c.call(ctx, method, route, body)
	if err != nil {
		return result, err
	}
	if err := json.Unmarshal(answer, &result); err != nil {
		return result, fmt.Errorf("%s does not answer as a Huddle brain does: %w", c.place(), err)
	}
	return result, nil
}

func (c *Client) call(ctx context.Context, method, route string, body []byte) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, method, c.base+api.Prefix+route, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	if body != nil {
		request.Header.Set("Content-Type", "application/json")
	}
	if c.token != "" {
		request.Header.Set("Authorization", "Bearer "+c.token)
	}
	response, err := c.http.Do(request)
	if err != nil {
		return nil, c.unreachable(err)
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(http.MaxBytesReader(nil, response.Body, maxAnswerBytes))
	if err != nil {
		return nil, fmt.Errorf("reading the answer of %s: %w", c.place(), err)
	}
	if response.StatusCode != http.StatusOK {
		return nil, c.refused(response.Status, answer)
	}
	return answer, nil
}
