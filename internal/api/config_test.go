package api

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"huddle/internal/input"
)

func TestValidateNamesTheKeyAtFault(t *testing.T) {
	for config, want := range map[Config]string{
		DefaultConfig():                      "",
		{}:                                   "",
		{Listen: "[::1]:0"}:                  "",
		{Listen: "localhost:80"}:             "",
		{Listen: ":7980", TokenFile: "t"}:    "",
		{Listen: ":7980"}:                    "listen",
		{Listen: "0.0.0.0:7980"}:             "listen",
		{Listen: "localhost.example.com:80"}: "listen",
		{Listen: "127.0.0.1"}:                "listen",
		{Listen: "127.0.0.1:65536"}:          "listen",
		{Socket: "@huddle"}:                  "socket",
		{Socket: strings.Repeat("x", 108)}:   "socket",
		{CertFile: "c"}:                      "cert_file",
		{KeyFile: "k"}:                       "key_file",
		{URL: "brain1:7980"}:                 "url",
		{URL: "https://me:secret@brain1"}:    "url",
	} {
		if key, err := config.Validate(); key != want || (err == nil) != (want == "") {
			t.Errorf("%+v: key %q with error %v, want key %q", config, key, err, want)
		}
	}
}

func TestTokenIsOneWordFromAFileOrACredential(t *testing.T) {
	const token = "0123456789abcdef"
	dir := t.TempDir()
	t.Setenv("CREDENTIALS_DIRECTORY", dir)
	for content, good := range map[string]bool{
		token: true, "\ufeff" + token + "\r\n": true, "\xff\xfe" + strings.Join(strings.Split(token, ""), "\x00") + "\x00": true,
		"": false, token[1:]: false, token + "\n" + token: false, strings.Repeat(token, 1000): false,
	} {
		if err := os.WriteFile(filepath.Join(dir, "token"), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		for _, source := range []string{filepath.Join(dir, "token"), "credential:token"} {
			got, err := ReadToken(source)
			if good && got != token || !good && (!input.IsWrong(err) || strings.Contains(err.Error(), token[1:])) {
				t.Errorf("%s holding %.40q: got %q, %v", source, content, got, err)
			}
		}
	}
}
