package table

import (
	"strings"
	"testing"
)

func TestColumnsAlignAndCellsStayText(t *testing.T) {
	table := New("VM", "BYTES", "WHY").AlignRight(1)
	table.Add("数据", "1", "")
	table.Add("a\x1b[2J", "1234567", "two\nlines")
	var out strings.Builder
	if err := table.Write(&out); err != nil {
		t.Fatal(err)
	}
	want := "VM          BYTES  WHY\n" + "数据            1\n" + `a\x1b[2J  1234567  two\nlines` + "\n"
	if out.String() != want {
		t.Errorf("got\n%swant\n%s", &out, want)
	}
}
