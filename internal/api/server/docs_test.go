package server

import (
	"maps"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"huddle/internal/api"
	"huddle/internal/api/apitest"
)

// documented maps each heading of docs/api.md to the code words in the first column of its tables.
func documented(t *testing.T) map[string][]string {
	doc, err := os.ReadFile("../../../docs/api.md")
	must(t, err)
	words, heading, code := map[string][]string{}, "", regexp.MustCompile("`([^`]+)`")
	for line := range strings.Lines(string(doc)) {
		if strings.HasPrefix(line, "##") {
			heading = strings.Trim(line, "# \n")
		} else if strings.HasPrefix(line, "|") {
			for _, match := range code.FindAllStringSubmatch(strings.Split(line, "|")[1], -1) {
				words[heading] = append(words[heading], match[1])
			}
		}
	}
	return words
}

// collectFields notes the tagged fields of a struct, and of the structs within it, by the struct's name.
func collectFields(kind reflect.Type, tag string, fields map[string][]string) {
	if kind.Kind() == reflect.Slice {
		kind = kind.Elem()
	}
	if kind.Kind() != reflect.Struct || kind == reflect.TypeFor[time.Time]() || fields[kind.Name()] != nil {
		return
	}
	for field := range kind.Fields() {
		if name, _, _ := strings.Cut(field.Tag.Get(tag), ","); name != "" && name != "-" {
			fields[kind.Name()] = append(fields[kind.Name()], name)
			collectFields(field.Type, tag, fields)
		}
	}
}

func TestDocsListEveryRouteFieldAndCodeAndNoOther(t *testing.T) {
	want := map[string][]string{}
	for method := range reflect.TypeFor[api.Backend]().Methods() {
		collectFields(method.Type.Out(0), "json", want)
	}
	collectFields(reflect.TypeFor[api.Problem](), "json", want)
	collectFields(reflect.TypeFor[api.Config](), "toml", want)
	for path, route := range newRoutes(apitest.New(apitest.State{}), quiet).byPath {
		want["Routes"] = append(want["Routes"], route.method+" "+path)
	}
	for code, status := range statusOf {
		want["Problem codes"] = append(want["Problem codes"], strconv.Itoa(status)+" "+string(code))
	}
	for _, kind := range api.AlertKinds {
		want["Kinds of alert"] = append(want["Kinds of alert"], string(kind))
	}
	got := documented(t)
	for _, heading := range slices.Sorted(maps.Keys(want)) {
		if diff := cmp.Diff(slices.Sorted(slices.Values(want[heading])), slices.Sorted(slices.Values(got[heading]))); diff != "" {
			t.Errorf("docs/api.md, %s (-code +doc):\n%s", heading, diff)
		}
	}
}
