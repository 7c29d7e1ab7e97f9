package api

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"huddle/internal/input"
)

const minToken, maxToken = 16, 1024

// SecretPath resolves a bare file name to the systemd credential of that name, if there is one.
func SecretPath(path string) string {
	dir := os.Getenv("CREDENTIALS_DIRECTORY")
	if dir == "" || filepath.Base(path) != path {
		return path
	}
	credential := filepath.Join(dir, path)
	if _, err := os.Stat(credential); err != nil {
		return path
	}
	return credential
}

// ReadToken reads a token from a file or a systemd credential. No error quotes the token.
func ReadToken(path string) (string, error) {
	file, err := os.Open(SecretPath(path))
	if err != nil {
		return "", input.Errorf("API token: %w", err)
	}
	defer file.Close()
	content, err := io.ReadAll(io.LimitReader(file, 2*maxToken))
	if err != nil {
		return "", input.Errorf("API token: %w", err)
	}
	token := strings.TrimSpace(strings.TrimPrefix(string(content), "\ufeff"))
	unfit := func(r rune) bool { return r <= ' ' || r > '~' }
	if len(token) < minToken || len(token) > maxToken || strings.ContainsFunc(token, unfit) {
		return "", input.Wrong(fmt.Errorf("%s: an API token is one word of %d to %d ASCII characters; "+
			"make one with: head -c 32 /dev/urandom | base64", file.Name(), minToken, maxToken))
	}
	return token, nil
}
