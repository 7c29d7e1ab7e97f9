package trace

import (
	"bytes"
	"encoding/binary"
	"math/bits"
	"time"

	"huddle/hwmodel"
)

const (
	// stretch is the number of bytes that one bit mask covers.
	stretch = 64
	// maxWindow is the most text that one batch takes.
	maxWindow = 64 * stretch
	// maxBatch is the number of rows that fit there, with a byte and a separator for each column.
	maxBatch = maxWindow / (2 * columns)

	eachByte = 0x0101010101010101
)

// batch is the fast way to read ordinary rows. It takes many through each stage together, which spares
// the CPU wrong guesses at the length of a field, and lets its waits for memory overlap.
// It refuses nothing: it stops before any row that needs care, and leaves that to csvSource.one.
type batch struct {
	// window is the length of text to try. It shrinks when work is wasted on rows after such a stop.
	window int
	// starts has the offset of each field, and one more for the end of the last.
	starts [maxWindow + 1]uint16
	names  [2 * maxBatch]wanted
}

// many fills rows, which has room for maxBatch, with as many as are ordinary. There may be none.
func (c *csvSource) many(rows []Row) int {
	b, s, width := &c.batch, c.scanner, c.header.width
	// Fields are read a word at a time, and so past their ends.
	size := min(max(b.window, stretch), len(s.unread)-shortSpelling) / stretch * stretch
	if size <= 0 || s.quotes || c.latestLine == 0 || c.dialect.dated == c.dialect.counted {
		return 0
	}
	starts := b.findFields(s.unread[:size], s.separator)
	count := c.readValues(starts, rows)
	c.vms.bySpelling.findAll(s.unread, b.names[:2*count])
	for i := range count {
		if rows[i].Src, rows[i].Dst = b.names[2*i].vm, b.names[2*i+1].vm; min(rows[i].Src, rows[i].Dst) == unknownVM {
			count = i
			break
		}
	}
	used := int(starts[count*width])
	if b.window = used; count == (len(starts)-1)/width {
		b.window = min(2*size, maxWindow)
	}
	if count > 0 {
		s.unread, s.lines = s.unread[used:], s.lines+count
		s.rowLine, c.latestLine, c.latest = s.lines, s.lines, rows[count-1].Time
	}
	return count
}

// findFields takes whole stretches.
func (b *batch) findFields(text []byte, separator byte) []uint16 {
	count, separators := 1, eachByte*uint64(separator)
	for at := 0; at < len(text); at += stretch {
		var ends uint64
		words := (*[stretch]byte)(text[at:])
		for i := 0; i <= stretch-8; i += 8 {
			word := binary.LittleEndian.Uint64(words[i:])
			// The product gathers the top bit of each byte into the top byte.
			ends = ends>>8 | (zeroBytes(word^separators)|zeroBytes(word^eachByte*'\n'))*0x0002040810204081&(0xff<<56)
		}
		for ; ends != 0; ends &= ends - 1 {
			b.starts[count] = uint16(at + bits.TrailingZeros64(ends) + 1)
			count++
		}
	}
	return b.starts[:count]
}

// zeroBytes has the top bit of each byte that is zero in word.
func zeroBytes(word uint64) uint64 {
	const low = 0x7f * eachByte
	return ^(word&low + low | word | low)
}

// readValues reads times and bytes into rows, and notes where the names are.
func (c *csvSource) readValues(starts []uint16, rows []Row) (count int) {
	text, width, at := c.scanner.unread, c.header.width, &c.header.at
	latest, latestField := c.latest, []byte(nil)
	for ; len(starts) > width && count < len(rows) && isLine(text, starts[1:width+1]); starts = starts[width:] {
		field := text[starts[at[timeColumn]] : starts[at[timeColumn]+1]-1]
		if count == 0 || !bytes.Equal(field, latestField) {
			t, ok := c.dialect.ordinaryTime(field)
			if !ok || t.Before(latest) {
				break
			}
			latest, latestField = t, field
		}
		size, ok := wholeNumber(text[starts[at[bytesColumn]] : starts[at[bytesColumn]+1]-1])
		if !ok {
			break
		}
		rows[count].Time, rows[count].Bytes = latest, hwmodel.Bytes(size)
		src, dst := &c.batch.names[2*count], &c.batch.names[2*count+1]
		src.start, src.end = starts[at[srcColumn]], starts[at[srcColumn]+1]-1
		dst.start, dst.end = starts[at[dstColumn]], starts[at[dstColumn]+1]-1
		count++
	}
	return count
}

// isLine reports whether, of the fields that end just before these offsets, the last alone ends a line.
func isLine(text []byte, next []uint16) bool {
	for i, offset := range next {
		if text[offset-1] == '\n' {
			return i == len(next)-1
		}
	}
	return false
}

// ordinaryTime reads a time of the kind that the trace has had so far.
func (d *dialect) ordinaryTime(field []byte) (time.Time, bool) {
	if !d.dated {
		return d.plainSeconds(field)
	}
	if bytes.Equal(field, d.lastDate) {
		return d.lastDateTime, true
	}
	// A date that starts with its year cannot settle the order of day and month ahead of its turn.
	if _, digits := leadingDigits(field); digits != len("2006") || len(field) <= digits || field[digits] != '-' {
		return time.Time{}, false
	}
	t, err := d.date(field)
	return t, err == nil
}

// wholeNumber reads a field of digits alone, whose capacity is at least eight bytes.
func wholeNumber(field []byte) (int64, bool) {
	if len(field) == 0 || len(field) > 8 {
		value, length := leadingDigits(field)
		return value, length > 0 && length == len(field)
	}
	digits := (binary.LittleEndian.Uint64(field[:8]) ^ '0'*eachByte) << (uint(64-8*len(field)) % 64)
	ok := (digits|(digits+6*eachByte))&(0xf0*eachByte) == 0
	// Neighbours join into numbers of two digits, then four, then eight.
	digits = digits * (10<<8 + 1) >> 8 & 0x00ff00ff00ff00ff
	digits = digits * (100<<16 + 1) >> 16 & 0x0000ffff0000ffff
	return int64(digits * (10000<<32 + 1) >> 32), ok
}
