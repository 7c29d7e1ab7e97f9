package api

import (
	"io"
	"os"
	"strings"

	"huddle/internal/input"
	"huddle/internal/keys"
	"huddle/internal/textfile"
)

const minToken, maxToken = 16, 1024

// ReadToken reads a token from a file, or from a systemd credential as "credential:NAME". No error quotes it.
func ReadToken(source string) (string, error) {
	path, err := keys.Source(source).Path()
	if err != nil {
		return "", input.Errorf("API token: %w", err)
	}
	file, err := os.Open(path)
	if err != nil {
		return "", input.Errorf("API token: %w", err)
	}
	defer file.Close()
	content, err := io.ReadAll(io.LimitReader(textfile.NewReader(file), 2*maxToken))
	if err != nil {
		return "", input.Errorf("API token: %w", err)
	}
	token := strings.TrimSpace(string(content))
	unfit := func(r rune) bool { return r <= ' ' || r > '~' }
	if len(token) < minToken || len(token) > maxToken || strings.ContainsFunc(token, unfit) {
		return "", input.Errorf("%s: an API token is one word of %d to %d ASCII characters; "+
			"make one with: head -c 32 /dev/urandom | base64", path, minToken, maxToken)
	}
	return token, nil
}
