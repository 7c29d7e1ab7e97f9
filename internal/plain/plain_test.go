package plain

import "testing"

func TestWhatWouldSteerATerminalIsSpelledOut(t *testing.T) {
	for text, want := range map[string]string{
		"db-1 (naïve) 数据库":      "db-1 (naïve) 数据库",
		"\x1b[2Jwiped\r\n":      `\x1b[2Jwiped\r\n`,
		"a\u202egnp.exe\u009b1": `a\u202egnp.exe\u009b1`,
		"\x9b":                  "\ufffd",
	} {
		if got := Text(text); got != want {
			t.Errorf("Text(%q) = %q, want %q", text, got, want)
		}
	}
	if got := Lines("one\n\ttwo\x07"); got != "one\n  two\\a" {
		t.Errorf("Lines gave %q", got)
	}
}
