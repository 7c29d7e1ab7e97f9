package tomlfile

import (
	"cmp"
	"encoding"
	"fmt"
	"maps"
	"math"
	"reflect"
	"slices"
	"strings"
	"sync"

	"github.com/BurntSushi/toml"
)

// bind stores a parsed value in target. The parser's own decoder is not used, since its errors
// do not say which table of an array is at fault, and it takes any value for a text type.
func (f *File) bind(key string, value any, target reflect.Value) error {
	if target.Kind() == reflect.Pointer {
		if target.IsNil() {
			target.Set(reflect.New(target.Type().Elem()))
		}
		return f.bind(key, value, target.Elem())
	}
	var err error
	switch custom := target.Addr().Interface().(type) {
	case toml.Unmarshaler:
		err = custom.UnmarshalTOML(value)
	case encoding.TextUnmarshaler:
		if text, ok := value.(string); ok {
			err = custom.UnmarshalText([]byte(text))
		} else {
			err = mismatch("text in quotes", value)
		}
	default:
		switch target.Kind() {
		case reflect.Struct, reflect.Map:
			return f.bindTable(key, value, target)
		case reflect.Slice:
			return f.bindList(key, value, target)
		default:
			err = bindScalar(value, target)
		}
	}
	if err != nil {
		return f.Errorf(key, "%w", err)
	}
	return nil
}

func (f *File) bindTable(key string, value any, target reflect.Value) error {
	table, ok := value.(map[string]any)
	if !ok {
		return f.Errorf(key, "%w", mismatch("a table, begun with ["+index.ReplaceAllString(key, "")+"]", value))
	}
	names := slices.AppendSeq(make([]string, 0, len(table)), maps.Keys(table))
	if f.lines != nil {
		slices.SortFunc(names, func(a, b string) int {
			return cmp.Or(cmp.Compare(f.Line(join(key, a)), f.Line(join(key, b))), cmp.Compare(a, b))
		})
	}
	for _, name := range names {
		if err := f.bindEntry(key, name, table[name], target); err != nil {
			return err
		}
	}
	return nil
}

func (f *File) bindEntry(table, name string, value any, target reflect.Value) error {
	key := join(table, name)
	if target.Kind() == reflect.Map {
		entry := reflect.New(target.Type().Elem()).Elem()
		if err := f.bind(key, value, entry); err != nil {
			return err
		}
		if target.IsNil() {
			target.Set(reflect.MakeMap(target.Type()))
		}
		target.SetMapIndex(reflect.ValueOf(name).Convert(target.Type().Key()), entry)
		return nil
	}
	fields := fieldsOf(target.Type())
	field, known := fields[name]
	if !known {
		return f.Errorf(key, "unknown key; %s", suggest(name, slices.Sorted(maps.Keys(fields))))
	}
	return f.bind(key, value, target.FieldByIndex(field))
}

// bindList replaces the default list. One string stands for a list of one.
func (f *File) bindList(key string, value any, target reflect.Value) error {
	items := reflect.ValueOf(value)
	_, isText := value.(string)
	switch item := target.Type().Elem(); {
	case items.Kind() == reflect.Slice:
	case isTable(item):
		return f.Errorf(key, "%w", mismatch("a list of tables, each begun with [["+index.ReplaceAllString(key, "")+"]]", value))
	case isText:
		items = reflect.ValueOf([]any{value})
	default:
		return f.Errorf(key, "%w", mismatch("a list in square brackets", value))
	}
	target.Set(reflect.MakeSlice(target.Type(), items.Len(), items.Len()))
	for i := range items.Len() {
		if err := f.bind(element(key, i), items.Index(i).Interface(), target.Index(i)); err != nil {
			return err
		}
	}
	return nil
}

func isTable(t reflect.Type) bool {
	return t.Kind() == reflect.Struct && !reflect.PointerTo(t).Implements(reflect.TypeFor[encoding.TextUnmarshaler]())
}

func bindScalar(value any, target reflect.Value) error {
	switch {
	case target.CanInt(), target.CanUint():
		return bindInteger(value, target)
	case target.CanFloat():
		if whole, ok := value.(int64); ok {
			value = float64(whole)
		}
		number, ok := value.(float64)
		if !ok || math.IsNaN(number) || math.IsInf(number, 0) {
			return mismatch("a number", value)
		}
		target.SetFloat(number)
	case target.Kind() == reflect.String:
		text, ok := value.(string)
		if !ok {
			return mismatch("text in quotes", value)
		}
		target.SetString(text)
	case target.Kind() == reflect.Bool:
		truth, ok := value.(bool)
		if !ok {
			return mismatch("true or false, without quotes", value)
		}
		target.SetBool(truth)
	default:
		return fmt.Errorf("cannot be set from a file, being of type %v", target.Type())
	}
	return nil
}

func bindInteger(value any, target reflect.Value) error {
	whole, ok := value.(int64)
	switch {
	case !ok:
		return mismatch("a whole number", value)
	case target.CanInt() && !target.OverflowInt(whole):
		target.SetInt(whole)
	case target.CanUint() && whole >= 0 && !target.OverflowUint(uint64(whole)):
		target.SetUint(uint64(whole))
	default:
		return fmt.Errorf("%d is out of range", whole)
	}
	return nil
}

func mismatch(wanted string, value any) error {
	found := "a date or time"
	switch value := value.(type) {
	case string:
		found = fmt.Sprintf("the text %.60q", value)
	case int64, bool:
		found = fmt.Sprint(value)
	case float64:
		found = fmt.Sprintf("the decimal number %v", value)
	case map[string]any:
		found = "a table"
	case []map[string]any:
		found = "a list of tables"
	case []any:
		found = "a list"
	}
	return fmt.Errorf("must be %s, not %s", wanted, found)
}

var fieldCache sync.Map

// fieldsOf maps the keys of a struct to its fields, with those of embedded structs that have no tag.
func fieldsOf(t reflect.Type) map[string][]int {
	if cached, found := fieldCache.Load(t); found {
		return cached.(map[string][]int)
	}
	fields := map[string][]int{}
	for field := range t.Fields() {
		name, _, _ := strings.Cut(field.Tag.Get("toml"), ",")
		if field.Anonymous && name == "" && field.Type.Kind() == reflect.Struct {
			for inner, path := range fieldsOf(field.Type) {
				if fields[inner] == nil {
					fields[inner] = slices.Concat(field.Index, path)
				}
			}
		} else if field.IsExported() && name != "-" {
			fields[cmp.Or(name, strings.ToLower(field.Name))] = field.Index
		}
	}
	fieldCache.Store(t, fields)
	return fields
}
