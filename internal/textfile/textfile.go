// Package textfile reads text in the encodings in which editors and spreadsheets save it.
package textfile

import (
	"bufio"
	"bytes"
	"io"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/korean"
	"golang.org/x/text/encoding/simplifiedchinese"
	"golang.org/x/text/encoding/traditionalchinese"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// NewReader drops a byte-order mark and turns UTF-16 and UTF-32 into UTF-8. Text in a code page
// passes as it is, since nothing in a file says which one it is: see Western and Readings.
func NewReader(source io.Reader) io.Reader {
	buffered := bufio.NewReader(source)
	if head, err := buffered.Peek(4); err != nil {
		// Peek has used the error up, so it must be given again.
		return io.MultiReader(bytes.NewReader(trimMarks(head)), failed{err})
	} else if wide := wideEncoding(head); wide != nil {
		buffered = bufio.NewReader(wide.NewDecoder().Reader(buffered))
	}
	// A file that was converted twice has two marks.
	for head, _ := buffered.Peek(len(mark)); string(head) == mark; head, _ = buffered.Peek(len(mark)) {
		_, _ = buffered.Discard(len(mark))
	}
	return buffered
}

const mark = "\uFEFF"

func trimMarks(head []byte) []byte {
	for _, prefix := range []string{mark, "\xff\xfe", "\xfe\xff"} {
		head = bytes.TrimPrefix(head, []byte(prefix))
	}
	return head
}

type failed struct{ err error }

func (f failed) Read([]byte) (int, error) { return 0, f.err }

// wideEncoding goes by the byte-order mark, or else by the zero halves of two ASCII characters.
func wideEncoding(head []byte) encoding.Encoding {
	switch text := string(head); {
	case text == "\xff\xfe\x00\x00":
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case text == "\x00\x00\xfe\xff":
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case text[:2] == "\xff\xfe", text[0] != 0 && text[1] == 0 && text[2] != 0 && text[3] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case text[:2] == "\xfe\xff", text[0] == 0 && text[1] != 0 && text[2] == 0 && text[3] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	default:
		return nil
	}
}

// Western keeps what is UTF-8, and reads each other byte as Windows-1252, the commonest code page.
func Western(text []byte) string {
	if utf8.Valid(text) {
		return string(text)
	}
	var out strings.Builder
	for len(text) > 0 {
		r, size := utf8.DecodeRune(text)
		if size == 1 {
			// As Windows does, keep the five bytes that the page leaves out, so that they stay distinct.
			if r = charmap.Windows1252.DecodeByte(text[0]); r == utf8.RuneError {
				r = rune(text[0])
			}
		}
		out.WriteRune(r)
		text = text[size:]
	}
	return out.String()
}

var codePages = []encoding.Encoding{
	charmap.Windows1250, charmap.Windows1251, charmap.Windows1252, charmap.Windows1253, charmap.Windows1254, charmap.Windows1255,
	charmap.Windows1256, charmap.Windows1257, charmap.Windows1258, charmap.Windows874,
	charmap.CodePage437, charmap.CodePage850, charmap.CodePage866, charmap.Macintosh,
	japanese.ShiftJIS, simplifiedchinese.GBK, korean.EUCKR, traditionalchinese.Big5,
}

// Readings lists what text may say, in UTF-8 and in each code page: a short word in a code page can
// be valid UTF-8 by chance. It is for a caller who knows which words to expect.
func Readings(text []byte) []string {
	readings := []string{Western(text)}
	if !bytes.ContainsFunc(text, func(r rune) bool { return r >= utf8.RuneSelf }) {
		return readings
	}
	for _, page := range codePages {
		if read, err := page.NewDecoder().Bytes(text); err == nil && !bytes.ContainsRune(read, utf8.RuneError) {
			readings = append(readings, string(read))
		}
	}
	return readings
}
