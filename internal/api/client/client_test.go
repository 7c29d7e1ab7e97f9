package client

import (
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"strings"
	"syscall"
	"testing"

	"huddle/internal/api"
)

func TestADeniedSocketSaysHowToGetIn(t *testing.T) {
	c := &Client{target: Target{Socket: "brain.sock"}}
	err := c.unreachable(&url.Error{Err: os.NewSyscallError("connect", syscall.EACCES)})
	if !strings.HasPrefix(err.Error(), "brain.sock: permission denied; use sudo") {
		t.Errorf("got %v", err)
	}
}

func TestARedirectIsNotFollowed(t *testing.T) {
	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/elsewhere" {
			t.Error("the client followed")
		}
		http.Redirect(w, r, "/elsewhere", http.StatusTemporaryRedirect)
	}))
	defer other.Close()
	c, err := New(Target{URL: other.URL})
	if err == nil {
		_, err = c.Pause(t.Context())
	}
	if err == nil || !strings.Contains(err.Error(), "as no Huddle brain does") {
		t.Errorf("got %v", err)
	}
}

func TestAConfigLeadsToItsBrain(t *testing.T) {
	for config, want := range map[api.Config]Target{
		{Socket: "s", Listen: "127.0.0.1:1", TokenFile: "t"}: {Socket: "s"},
		{Listen: "[::]:1", TokenFile: "t"}:                   {URL: "http://localhost:1", TokenFile: "t"},
		{Listen: "[::1]:1", CertFile: "c"}:                   {URL: "https://[::1]:1"},
		{Listen: ":1", URL: "https://brain.test"}:            {URL: "https://brain.test"},
	} {
		if got, err := (Target{}).Of(config); got != want || err != nil {
			t.Errorf("%+v: got %+v, %v", config, got, err)
		}
	}
}
