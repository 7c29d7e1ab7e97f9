// Package keys makes, writes and loads the cluster's keys. No error of its own quotes a key.
//
// A key file has one key a line, in base64. Blank lines and lines that start with # are skipped.
// Signing and public keys have a prefix, so that neither is taken for the other or for a gossip key.
package keys

import (
	"crypto/ed25519"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"strings"

	"huddle/internal/input"
)

const (
	keySize = 32
	maxKeys = 8
)

type format struct{ name, prefix, form string }

var (
	gossipFormat  = format{"gossip key", "", "32 bytes in base64, as `openssl rand -base64 32` prints"}
	signingFormat = format{"signing key", "huddle-signing-v1:", "`huddle-signing-v1:` and 32 bytes in base64"}
	publicFormat  = format{"public key", "huddle-public-v1:", "`huddle-public-v1:` and 32 bytes in base64"}
)

// Gossip is the keys that members share. The first encrypts, and each decrypts. It prints as a count.
type Gossip [][]byte

// Format keeps the keys out of any text.
func (g Gossip) Format(out fmt.State, _ rune) { fmt.Fprintf(out, "[%d gossip keys]", len(g)) }

// LogValue keeps the keys out of logs.
func (g Gossip) LogValue() slog.Value { return slog.StringValue(fmt.Sprint(g)) }

// NewGossip makes one gossip key.
func NewGossip() Gossip { return Gossip{random()} }

// NewSigning makes a brain's key, and the public key that agents check it by.
func NewSigning() (ed25519.PrivateKey, ed25519.PublicKey) {
	key := ed25519.NewKeyFromSeed(random())
	return key, ed25519.PublicKey(key[ed25519.SeedSize:])
}

func random() []byte {
	key := make([]byte, keySize)
	rand.Read(key)
	return key
}

// WriteGossip makes a file that only its owner can read. Like the other writers, it never replaces one.
func WriteGossip(path string, keys Gossip) error { return write(path, 0o600, gossipFormat, keys) }

// WriteSigning makes a file that only its owner can read.
func WriteSigning(path string, key ed25519.PrivateKey) error {
	return write(path, 0o600, signingFormat, [][]byte{key.Seed()})
}

// WritePublic makes a file that anyone can read.
func WritePublic(path string, keys ...ed25519.PublicKey) error {
	return write(path, 0o644, publicFormat, keys)
}

// LoadGossip reads gossip keys. Like the other loaders, it gives nil for an empty source, and its
// errors are wrong input.
func LoadGossip(source Source) (Gossip, error) { return load[[]byte](source, gossipFormat) }

// LoadPublic reads the public keys of the brains that an agent obeys.
func LoadPublic(source Source) ([]ed25519.PublicKey, error) {
	return load[ed25519.PublicKey](source, publicFormat)
}

// LoadSigning reads a brain's key.
func LoadSigning(source Source) (ed25519.PrivateKey, error) {
	seeds, err := load[[]byte](source, signingFormat)
	if len(seeds) == 0 {
		return nil, err
	}
	if len(seeds) > 1 {
		return nil, input.Errorf("%s: holds %d signing keys; keep only the one in use", source, len(seeds))
	}
	return ed25519.NewKeyFromSeed(seeds[0]), nil
}

func write[K ~[]byte](path string, mode os.FileMode, f format, keys []K) error {
	var text strings.Builder
	for _, key := range keys {
		text.WriteString(f.prefix + base64.StdEncoding.EncodeToString(key) + "\n")
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return fmt.Errorf("writing the %s: %w", f.name, err)
	}
	_, err = io.WriteString(file, text.String())
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return fmt.Errorf("writing the %s: %w", f.name, errors.Join(err, os.Remove(path)))
	}
	return nil
}

func load[K ~[]byte](source Source, f format) ([]K, error) {
	if source == "" {
		return nil, nil
	}
	text, err := source.read()
	if err != nil {
		return nil, input.Errorf("reading the %s: %w", f.name, err)
	}
	keys, err := parse[K](text, f)
	if err != nil {
		return nil, input.Errorf("%s: %w", source, err)
	}
	return keys, nil
}

func parse[K ~[]byte](text string, f format) ([]K, error) {
	var keys []K
	for i, line := range strings.Split(text, "\n") {
		if line = strings.TrimSpace(line); line == "" || line[0] == '#' {
			continue
		}
		key, ok := f.decode(line)
		if !ok {
			return nil, fmt.Errorf("line %d is %s; a %s is %s", i+1, describe(line), f.name, f.form)
		}
		keys = append(keys, key)
	}
	if len(keys) == 0 || len(keys) > maxKeys {
		return nil, fmt.Errorf("holds %d keys; it needs 1 to %d", len(keys), maxKeys)
	}
	return keys, nil
}

func (f format) decode(line string) ([]byte, bool) {
	encoded, prefixed := strings.CutPrefix(line, f.prefix)
	key, err := base64.StdEncoding.DecodeString(encoded)
	return key, prefixed && err == nil && len(key) == keySize
}

const noKey = "not a key"

func describe(line string) string {
	for _, f := range []format{gossipFormat, signingFormat, publicFormat} {
		if _, ok := f.decode(line); ok {
			return "a " + f.name
		}
	}
	return noKey
}
