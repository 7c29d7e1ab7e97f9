package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"huddle/internal/api"
	"huddle/internal/api/apitest"
	"huddle/internal/api/server"
)

func TestAskingScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir:  "testdata/ask",
		Cmds: map[string]func(*testscript.TestScript, bool, []string){"exits": exits, "pretend": pretend},
	})
}

// pretend runs "pretend standby" or "pretend MODE HOSTS". It serves a pretend brain at $HUDDLE_SOCKET
// and at $URL, whose token it leaves in the file "token". The configs socket.toml and tcp.toml name each.
func pretend(ts *testscript.TestScript, _ bool, args []string) {
	state := apitest.Standby()
	if args[0] != "standby" {
		hosts, err := strconv.Atoi(args[1])
		ts.Check(err)
		if state = apitest.Empty(api.Mode(args[0])); hosts > 0 {
			state = apitest.Busy(api.Mode(args[0]), hosts, 4*hosts)
		}
	}
	// A script's own folder can be too deep for a socket.
	dir, err := os.MkdirTemp("", "huddle")
	ts.Check(err)
	config := api.Config{Socket: filepath.Join(dir, "sock"), Listen: "127.0.0.1:0", Token: "the-token-of-this-test"}
	ts.Check(os.WriteFile(ts.MkAbs("token"), []byte(config.Token+"\n"), 0o600))
	srv, err := server.Listen(config, slog.New(slog.DiscardHandler))
	ts.Check(err)
	ctx, cancel := context.WithCancel(context.Background())
	served := make(chan error)
	go func() { served <- srv.Serve(ctx, apitest.New(state)) }()
	ts.Defer(func() {
		cancel()
		ts.Check(errors.Join(<-served, os.RemoveAll(dir)))
	})
	ts.Setenv("HUDDLE_SOCKET", config.Socket)
	ts.Setenv("URL", srv.URL())
	ts.Check(os.WriteFile(ts.MkAbs("socket.toml"), fmt.Appendf(nil,
		"signing_key_file = 'unreadable'\n[api]\nsocket = %q\n", config.Socket), 0o600))
	ts.Check(os.WriteFile(ts.MkAbs("tcp.toml"), fmt.Appendf(nil,
		"[api]\nsocket = ''\nlisten = %q\ntoken_file = 'token'\n", strings.TrimPrefix(srv.URL(), "http://")), 0o600))
}
