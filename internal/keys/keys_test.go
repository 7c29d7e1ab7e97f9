package keys

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"huddle/internal/input"
)

func TestKeysAreReadBackFromFilesAndCredentials(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("CREDENTIALS_DIRECTORY", dir)
	shared := slices.Concat(NewGossip(), NewGossip())
	signing, public := NewSigning()
	for _, err := range []error{WriteGossip(dir+"/gossip", shared), WriteSigning(dir+"/signing", signing), WritePublic(dir+"/public", public, public)} {
		if err != nil {
			t.Fatal(err)
		}
	}
	if got, err := LoadGossip("credential:gossip"); err != nil || !slices.EqualFunc(got, shared, bytes.Equal) {
		t.Error("gossip keys differ:", err)
	}
	if got, err := LoadSigning(Source("signing").In(dir)); err != nil || !got.Equal(signing) {
		t.Error("signing keys differ:", err)
	}
	if got, err := LoadPublic(Source(dir + "/public").In("/elsewhere")); err != nil || len(got) != 2 || !got[1].Equal(signing.Public()) {
		t.Error("public keys differ:", err)
	}
	if Source(dir+"/gossip").Exposed() || Source(dir+"/signing").Exposed() {
		t.Error("a secret can be read by all")
	}
	if WriteGossip(dir+"/gossip", NewGossip()) == nil {
		t.Error("a key was replaced")
	}
}

func TestKeysAreReadAsWindowsSavesThem(t *testing.T) {
	key := random()
	text := base64.StdEncoding.EncodeToString(key) + "\r\n"
	for name, saved := range map[string]string{
		"UTF-8 with a mark": "\ufeff" + text,
		"UTF-16":            "\xff\xfe" + strings.Join(strings.Split(text, ""), "\x00") + "\x00",
	} {
		path := filepath.Join(t.TempDir(), "key")
		if err := os.WriteFile(path, []byte(saved), 0o600); err != nil {
			t.Fatal(err)
		}
		if got, err := LoadGossip(Source(path)); err != nil || len(got) != 1 || !bytes.Equal(got[0], key) {
			t.Errorf("%s: got %v, %v", name, got, err)
		}
	}
}

func TestAWrongKeyIsExplainedAndNeverQuoted(t *testing.T) {
	t.Setenv("CREDENTIALS_DIRECTORY", "")
	secret := base64.StdEncoding.EncodeToString(random())
	file := func(text string) Source {
		path := filepath.Join(t.TempDir(), "key")
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		return Source(path)
	}
	for want, source := range map[string]Source{
		"line 2 is a signing key": file("# ours\n" + signingFormat.prefix + secret),
		"line 1 is a gossip key":  file(secret),
		"line 1 is not a key":     file(publicFormat.prefix + secret[:40]),
		"holds 0 keys":            file("\n"),
		"too large":               file(strings.Repeat(secret, 2000)),
		"a key itself":            Source(secret).In("/etc"),
		"huddle init":             Source(t.TempDir() + "/missing"),
		"LoadCredential=pub:":     "credential:pub",
		"not the name":            "credential:../pub",
	} {
		_, err := LoadPublic(source)
		if !input.IsWrong(err) || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), secret[:12]) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}

func TestGossipKeysDoNotPrint(t *testing.T) {
	var out bytes.Buffer
	shared := NewGossip()
	slog.New(slog.NewJSONHandler(&out, nil)).Info("", "keys", shared)
	fmt.Fprintf(&out, "%x %#v", shared, shared)
	if strings.Count(out.String(), "[1 gossip keys]") != 3 {
		t.Error(out.String())
	}
}

func FuzzKeyFile(f *testing.F) {
	f.Add("# comment\r\n" + strings.Repeat("A", 43) + "=\n")
	f.Fuzz(func(t *testing.T, text string) {
		parsed, err := parse[[]byte](text, gossipFormat)
		if (err == nil) == (len(parsed) == 0) || slices.ContainsFunc(parsed, func(key []byte) bool { return len(key) != keySize }) {
			t.Errorf("%d keys, and error %v", len(parsed), err)
		}
	})
}
