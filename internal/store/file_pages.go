package store

import (
	"bytes"
	"encoding/binary"
	"hash/fnv"
	"os"
)

// The layout of bbolt's files, version 2.
const (
	boltMagic, boltVersion = 0xED0CDAED, 2

	pageHeaderSize   = 16 // id, kind, count, overflow
	elementSize      = 16
	bucketHeaderSize = 16 // root page, sequence
	metaSize         = 64 // the last 8 are a checksum

	branchPage, leafPage, metaPage, freelistPage = 0x01, 0x02, 0x04, 0x10

	bucketElement = 0x01
	manyFreePages = 0xFFFF // the count is then the list's first entry
)

var native = binary.NativeEndian

// pageCheck proves that no page is used twice, and that nothing points outside its page.
// bbolt trusts its file: on a damaged one it may fault in a goroutine of its own, loop for ever,
// reuse a page that holds data, or silently go back a transaction, which would forget an order.
type pageCheck struct {
	file     *os.File
	pageSize uint64
	seen     []bool
}

type boltMeta struct{ pageSize, root, freelist, pages, transaction uint64 }

func checkPages(file *os.File) error {
	meta, err := readMeta(file, 0, 0)
	if err != nil {
		return err
	}
	second, err := readMeta(file, 1, meta.pageSize)
	if err != nil {
		return err
	}
	if second.transaction > meta.transaction {
		meta = second
	}
	info, err := file.Stat()
	if err != nil {
		return err
	}
	if meta.pages < 2 || uint64(info.Size())/meta.pageSize < meta.pages {
		return damaged("it is cut short, at %d of %d bytes", info.Size(), meta.pages*meta.pageSize)
	}

	check := pageCheck{file: file, pageSize: meta.pageSize, seen: make([]bool, meta.pages)}
	check.seen[0], check.seen[1] = true, true
	if err := check.freelist(meta.freelist); err != nil {
		return err
	}
	_, err = check.tree(meta.root)
	return err
}

func readMeta(file *os.File, id, pageSize uint64) (boltMeta, error) {
	page := make([]byte, pageHeaderSize+metaSize)
	if _, err := file.ReadAt(page, int64(id*pageSize)); err != nil {
		return boltMeta{}, damaged("reading its header: %v", err)
	}
	meta := page[pageHeaderSize:]
	sum := fnv.New64a()
	sum.Write(meta[:metaSize-8])
	if native.Uint64(page) != id || native.Uint64(page[8:]) != metaPage ||
		native.Uint32(meta) != boltMagic || native.Uint32(meta[4:]) != boltVersion ||
		native.Uint32(meta[8:]) < 512 || native.Uint64(meta[metaSize-8:]) != sum.Sum64() {
		return boltMeta{}, damaged("its header is not that of a bbolt file")
	}
	return boltMeta{
		pageSize: uint64(native.Uint32(meta[8:])), root: native.Uint64(meta[16:]),
		freelist: native.Uint64(meta[32:]), pages: native.Uint64(meta[40:]), transaction: native.Uint64(meta[48:]),
	}, nil
}

func (c *pageCheck) claim(id uint64) error {
	if id >= uint64(len(c.seen)) || c.seen[id] {
		return damaged("page %d is used twice, or lies past its end", id)
	}
	c.seen[id] = true
	return nil
}

// read claims and reads a page with its overflow.
func (c *pageCheck) read(id uint64) ([]byte, error) {
	if err := c.claim(id); err != nil {
		return nil, err
	}
	header := make([]byte, pageHeaderSize)
	if _, err := c.file.ReadAt(header, int64(id*c.pageSize)); err != nil {
		return nil, err
	}
	if native.Uint64(header) != id {
		return nil, damaged("page %d has another's number", id)
	}
	overflow := uint64(native.Uint32(header[12:]))
	for i := range overflow {
		if err := c.claim(id + 1 + i); err != nil {
			return nil, err
		}
	}
	page := make([]byte, (1+overflow)*c.pageSize)
	_, err := c.file.ReadAt(page, int64(id*c.pageSize))
	return page, err
}

func (c *pageCheck) freelist(id uint64) error {
	page, err := c.read(id)
	if err != nil {
		return err
	}
	count, list := uint64(native.Uint16(page[10:])), page[pageHeaderSize:]
	if count == manyFreePages {
		count, list = native.Uint64(list), list[8:]
	}
	if native.Uint16(page[8:]) != freelistPage || count > uint64(len(list)/8) {
		return damaged("page %d is not a list of free pages", id)
	}
	for i := range count {
		if err := c.claim(native.Uint64(list[8*i:])); err != nil {
			return err
		}
	}
	return nil
}

func (c *pageCheck) tree(id uint64) (firstKey []byte, err error) {
	page, err := c.read(id)
	if err != nil {
		return nil, err
	}
	return c.node(id, page)
}

func (c *pageCheck) node(id uint64, page []byte) (firstKey []byte, err error) {
	malformed := damaged("page %d is malformed", id)
	if len(page) < pageHeaderSize {
		return nil, malformed
	}
	kind, count := native.Uint16(page[8:]), int(native.Uint16(page[10:]))
	if kind != leafPage && (kind != branchPage || count == 0) || pageHeaderSize+count*elementSize > len(page) {
		return nil, malformed
	}
	for i := range count {
		element := page[pageHeaderSize+i*elementSize:]
		field := func(n int) uint64 { return uint64(native.Uint32(element[4*n:])) }
		start, keySize, valueSize := field(0), field(1), uint64(0)
		if kind == leafPage {
			start, keySize, valueSize = field(1), field(2), field(3)
		}
		if start+keySize+valueSize > uint64(len(element)) || kind == leafPage && field(0) > bucketElement {
			return nil, malformed
		}
		key, value := element[start:][:keySize], element[start+keySize:][:valueSize]
		if i == 0 {
			firstKey = key
		}
		if kind == branchPage {
			var childKey []byte
			if childKey, err = c.tree(native.Uint64(element[8:])); err == nil && !bytes.Equal(key, childKey) {
				err = malformed
			}
		} else if field(0) == bucketElement {
			err = c.bucket(id, value)
		}
		if err != nil {
			return nil, err
		}
	}
	return firstKey, nil
}

func (c *pageCheck) bucket(id uint64, value []byte) (err error) {
	switch {
	case len(value) < bucketHeaderSize:
		err = damaged("page %d holds half a bucket", id)
	case native.Uint64(value) == 0: // a small bucket is held inline
		_, err = c.node(id, value[bucketHeaderSize:])
	default:
		_, err = c.tree(native.Uint64(value))
	}
	return err
}
