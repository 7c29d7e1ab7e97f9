package textfile

import (
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
)

func TestMarksAndWideEncodingsBecomePlainUTF8(t *testing.T) {
	for saved, want := range map[string]string{
		"": "", "a": "a", "\uFEFF": "", "\xff\xfe": "", "\uFEFF\uFEFFté": "té", "t\xe9xt": "t\xe9xt",
		"\xff\xfet\x00\xe9\x00": "té", "\xfe\xff\x00t\x00\xe9": "té", "t\x00\xe9\x00": "té", "\x00t\x00\xe9": "té",
		"\xff\xfe\x00\x00\xe9\x00\x00\x00": "é",
	} {
		if got, err := io.ReadAll(NewReader(iotest.OneByteReader(strings.NewReader(saved)))); string(got) != want || err != nil {
			t.Errorf("%q: got %q, %v; want %q", saved, got, err, want)
		}
	}
}

func TestAnEarlyReadErrorIsNotLost(t *testing.T) {
	if _, err := io.ReadAll(NewReader(iotest.TimeoutReader(strings.NewReader("ab")))); !errors.Is(err, iotest.ErrTimeout) {
		t.Errorf("got %v", err)
	}
}

func TestCodePagesAreRead(t *testing.T) {
	if got := Western([]byte("caf\xe9 é \x80")); got != "café é €" {
		t.Errorf("got %q", got)
	}
	for saved, want := range map[string]string{"\xe1\xe0\xe7\xe0": "база", "\xca\xfd\xbe\xdd": "数据"} {
		if got := Readings([]byte(saved)); !slices.Contains(got, want) {
			t.Errorf("%q is not among %q", want, got)
		}
	}
}
