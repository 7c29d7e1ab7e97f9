package trace

import (
	"errors"
	"fmt"
	"strings"

	"golang.org/x/text/unicode/norm"

	"huddle/hwmodel"
	"huddle/internal/textfile"
)

const (
	// MaxVMs and maxName bound the memory that a trace's own names take when no cluster lists them.
	MaxVMs  = 100_000
	maxName = 2048
	// maxSpellings bounds what is remembered of other ways to write a name.
	maxSpellings = 2 * MaxVMs

	unknownVM hwmodel.VMIndex = -1
)

// directory finds the VM that a field names.
type directory struct {
	// open directories learn new names.
	open  bool
	names []string
	// byName has each name in composed form, and bySpelling each field as the trace wrote it.
	byName     map[string]hwmodel.VMIndex
	bySpelling *spellings
}

func newDirectory(cluster *hwmodel.Cluster) *directory {
	d := &directory{open: cluster == nil, byName: map[string]hwmodel.VMIndex{}, bySpelling: newSpellings()}
	if cluster != nil {
		for _, vm := range cluster.VMs() {
			d.bySpelling.add([]byte(vm.Name), d.add(vm.Name))
		}
	}
	return d
}

func (d *directory) add(name string) hwmodel.VMIndex {
	vm := hwmodel.VMIndex(len(d.names))
	d.names = append(d.names, name)
	d.byName[norm.NFC.String(name)] = vm
	return vm
}

// find gives unknownVM for a name that the cluster lacks.
func (d *directory) find(field []byte) (hwmodel.VMIndex, error) {
	if vm, seen := d.bySpelling.find(field); seen {
		return vm, nil
	}
	vm, err := d.interpret(field)
	if err == nil && len(d.bySpelling.entries) < maxSpellings && len(field) <= maxName/8 {
		d.bySpelling.add(field, vm)
	}
	return vm, err
}

func (d *directory) interpret(field []byte) (hwmodel.VMIndex, error) {
	name := norm.NFC.String(clean(field))
	if name == "" {
		return unknownVM, errors.New("is empty")
	}
	if vm := d.lookUp(name); vm != unknownVM {
		return vm, nil
	}
	if d.open {
		if len(d.names) == MaxVMs || len(name) > maxName {
			return unknownVM, fmt.Errorf("is past the limit of %d VMs, with names of %d bytes", MaxVMs, maxName)
		}
		return d.add(unguard(name)), nil
	}
	// The cluster's names tell which code page the trace is in.
	found := unknownVM
	for _, reading := range textfile.Readings(field) {
		vm := d.lookUp(norm.NFC.String(trimPadding(reading)))
		if vm != unknownVM && found != unknownVM && vm != found {
			return unknownVM, fmt.Errorf("is ambiguous: by code page, it is %q or %q; save the trace as UTF-8", d.names[found], d.names[vm])
		}
		found = max(found, vm)
	}
	return found, nil
}

func (d *directory) lookUp(name string) hwmodel.VMIndex {
	for _, form := range [...]string{name, unguard(name)} {
		if vm, known := d.byName[form]; known {
			return vm
		}
	}
	return unknownVM
}

// guard keeps a spreadsheet from taking text in a CSV file for a formula, by an apostrophe in front.
func guard(text string) string {
	if looksLikeFormula(text) {
		return "'" + text
	}
	return text
}

func unguard(text string) string {
	if rest, guarded := strings.CutPrefix(text, "'"); guarded && looksLikeFormula(rest) {
		return rest
	}
	return text
}

func looksLikeFormula(text string) bool {
	return strings.IndexAny(text, "\t\r\n") == 0 || strings.IndexAny(trimPadding(text), "=+-@＝＋－＠") == 0
}
