// Package tomlfile loads config and cluster files strictly, and says on which line a fault lies.
package tomlfile

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/BurntSushi/toml"

	"huddle/internal/input"
	"huddle/internal/textfile"
)

// MaxSize is the size of the largest file that is read: room for about 100,000 VMs.
const MaxSize = 16 << 20

// File is a file that has been loaded. Its keys are written as "gossip.bind", and those in an
// array as "rule[2].kind", counting from zero.
type File struct {
	path, text string
	tree       map[string]any
	// lines is filled only once a line is asked for, which a sound file never needs.
	lines map[string]int
}

// Load decodes the file over the defaults already in the struct that target points to.
// It refuses an unknown key or a wrong type as wrong input.
func Load[T any](path string, target *T) (*File, error) {
	source, err := os.Open(path)
	if err != nil {
		return nil, input.Wrong(err)
	}
	defer source.Close()
	return Read(path, source, target)
}

// Read is Load for text that is not on disk. Errors call it by name.
func Read[T any](name string, source io.Reader, target *T) (*File, error) {
	raw, err := io.ReadAll(io.LimitReader(textfile.NewReader(source), MaxSize+1))
	if err != nil {
		return nil, input.Wrong(err)
	}
	if len(raw) > MaxSize {
		return nil, input.Errorf("%s: larger than the limit of %d MiB", name, MaxSize>>20)
	}
	file := &File{path: name, text: toText(name, raw)}
	if err := locateKeys(file.text, nil); err != nil {
		return nil, input.Errorf("%s: %w", name, err)
	}
	if _, err := toml.Decode(file.text, &file.tree); err != nil {
		return nil, file.syntaxError(err)
	}
	if file.bind("", file.tree, reflect.ValueOf(target).Elem()) != nil {
		// Now that lines are known, a second pass finds the fault that comes first.
		return nil, file.bind("", file.tree, reflect.ValueOf(target).Elem())
	}
	return file, nil
}

// toText gives UTF-8 with plain line ends. Each line is judged alone, since a file may have been
// through several editors.
func toText(name string, raw []byte) string {
	text := strings.TrimSuffix(string(raw), "\x1a")
	text = strings.ReplaceAll(strings.ReplaceAll(text, "\r\r\n", "\n"), "\r\n", "\n")
	text = strings.ReplaceAll(text, "\r", "\n")
	if utf8.ValidString(text) {
		return text
	}
	var out strings.Builder
	number, warned := 0, false
	for line := range strings.Lines(text) {
		number++
		read := textfile.Western([]byte(line))
		if value, _, _ := strings.Cut(line, "#"); !warned && !utf8.ValidString(value) {
			slog.Warn("file is not UTF-8, so it was read as Windows-1252; if this line looks wrong, save the file as UTF-8",
				"file", name, "line", number, "text", strings.TrimSpace(read))
			warned = true
		}
		out.WriteString(read)
	}
	return out.String()
}

// Has reports whether the file sets key.
func (f *File) Has(key string) bool {
	var value any = f.tree
	for part := range strings.SplitSeq(key, ".") {
		name, position, indexed := strings.Cut(strings.TrimSuffix(part, "]"), "[")
		table, _ := value.(map[string]any)
		if value = table[name]; indexed {
			i, err := strconv.Atoi(position)
			list := reflect.ValueOf(value)
			if err != nil || list.Kind() != reflect.Slice || i < 0 || i >= list.Len() {
				return false
			}
			value = list.Index(i).Interface()
		}
	}
	return value != nil
}

// Line is the line of key, or else of the nearest table around it, or else zero.
func (f *File) Line(key string) int {
	if f.lines == nil {
		f.lines = map[string]int{}
		_ = locateKeys(f.text, f.lines) // Read has seen to its limits.
	}
	for key != "" && f.lines[key] == 0 {
		key = key[:max(0, strings.LastIndexAny(key, ".["))]
	}
	return f.lines[key]
}

// Errorf is a wrong-input error that names the file, the line and the key.
func (f *File) Errorf(key, format string, args ...any) error {
	return f.errorAt(f.Line(key), key, fmt.Errorf(format, args...))
}

// Check turns the result of a section's Validate into an error of the file, or nil.
// The section is empty for the top level.
func (f *File) Check(section string, validate func() (key string, err error)) error {
	key, err := validate()
	if err == nil {
		return nil
	}
	return f.Errorf(strings.Trim(section+"."+key, "."), "%w", err)
}

// index is left out of messages: the line says which table is meant.
var index = regexp.MustCompile(`\[\d+\]`)

func (f *File) errorAt(line int, key string, err error) error {
	place := f.path
	if line > 0 {
		place += fmt.Sprintf(": line %d", line)
	}
	if key != "" {
		place += ": " + index.ReplaceAllString(key, "")
	}
	return input.Errorf("%s: %w", place, err)
}

func (f *File) syntaxError(err error) error {
	text := f.text
	var syntax toml.ParseError
	if !errors.As(err, &syntax) {
		return f.errorAt(0, "", err)
	}
	// The parser's own line is one too far when the fault is a line's end.
	start := min(max(syntax.Position.Start, 0), len(text))
	number := 1 + strings.Count(text[:start], "\n")
	line, _, _ := strings.Cut(text[strings.LastIndexByte(text[:start], '\n')+1:], "\n")
	key := syntax.LastKey
	if name, _, isPair := strings.Cut(line, "="); isPair {
		// The parser forgets a key once it has read a value for it, and keeps only its table.
		if name = strings.Trim(name, " \t\"'"); !strings.HasSuffix("."+key, "."+name) && bareKey.MatchString(name) {
			key = join(key, name)
		}
	}
	return f.errorAt(number, key, errors.New(syntax.Message+hint(line)))
}

var bareKey = regexp.MustCompile(`^[\w.-]+$`)

var bareValue = regexp.MustCompile(`^[^=#]+=\s*[\w./:-]*[A-Za-z/][\w./: -]*(#.*)?$`)

// hint names the usual slips behind a line that does not parse.
func hint(line string) string {
	switch {
	case strings.ContainsAny(line, "“”„‘’"):
		return `; use straight quotes (") in place of curly ones`
	case strings.ContainsRune(line, '\u00a0'):
		return "; the line holds a no-break space, which must be a plain one"
	case bareValue.MatchString(line):
		return `; text, and a number with a unit, need quotes, as in "4GiB"`
	default:
		return ""
	}
}
