package store

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	bolt "go.etcd.io/bbolt"
)

func openFile(t testing.TB, path string) Store {
	t.Helper()
	s, err := OpenFile(path)
	check(t, err)
	t.Cleanup(func() { s.Close() })
	return s
}

func tempPath(t testing.TB) string { return filepath.Join(t.TempDir(), "brain.db") }

func fileBackend(t *testing.T) func() Store {
	path := filepath.Join(t.TempDir(), "not yet", "brain.db")
	return func() Store { return openFile(t, path) }
}

func wantError(t testing.TB, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Fatalf("got the error %v, want one with %q", err, text)
	}
}

func TestTheFileStoreKeepsTheContract(t *testing.T) { testContract(t, fileBackend) }

// fixture is a file as version 0.1.0 wrote it. Never write it again: add another.
func fixture(t *testing.T) (file []byte, records map[string][]byte, checkpoint []byte) {
	packed, err := os.ReadFile("testdata/format1.db.gz")
	check(t, err)
	reader, err := gzip.NewReader(bytes.NewReader(packed))
	check(t, err)
	file, err = io.ReadAll(reader)
	check(t, err)
	return file, manyRecords(200), bytes.Repeat([]byte("learned "), 1000)
}

func TestAFileOfFormat1IsRead(t *testing.T) {
	file, records, checkpoint := fixture(t)
	path := tempPath(t)
	check(t, os.WriteFile(path, file, 0o600))
	l := lead(t, openFile(t, path))
	wantContents(t, l, records, checkpoint)
	if l.Term() != 8 {
		t.Errorf("term %d, want 8", l.Term())
	}
}

// refusal opens a file of that content, and demands that a refusal leaves it as it was.
func refusal(t *testing.T, path string, content []byte) (Store, error) {
	t.Helper()
	check(t, os.WriteFile(path, content, 0o600))
	s, err := OpenFile(path)
	if err != nil {
		if after, _ := os.ReadFile(path); !bytes.Equal(after, content) {
			t.Fatalf("the file was changed, and refused with: %v", err)
		}
	}
	return s, err
}

func TestAFileThatIsNoWholeStoreIsRefusedUntouched(t *testing.T) {
	file, _, _ := fixture(t)
	for name, content := range map[string][]byte{
		"empty": {}, "text": []byte("hello\n"), "noise": noise(1, 1<<16), "zeroed": make([]byte, len(file)),
		"one page": file[:4096], "headers only": file[:8192], "cut short": file[:30000],
		"without its first header":  append(make([]byte, 4096), file[4096:]...),
		"without its second header": append(append(bytes.Clone(file[:4096]), make([]byte, 4096)...), file[8192:]...),
		"another program's": edited(t, nil, func(tx *bolt.Tx) error {
			_, err := tx.CreateBucket([]byte("theirs"))
			return err
		}),
		"short of a record": edited(t, file, func(tx *bolt.Tx) error {
			return bucketOf(tx, recordPrefix).Delete([]byte(recordPrefix + "move/7"))
		}),
	} {
		t.Run(name, func(t *testing.T) {
			_, err := refusal(t, tempPath(t), content)
			wantError(t, err, "brain.db: the state file is damaged")
		})
	}
}

func edited(t *testing.T, file []byte, edit func(*bolt.Tx) error) []byte {
	path := tempPath(t)
	check(t, os.WriteFile(path, file, 0o600))
	db, err := bolt.Open(path, 0, nil)
	check(t, err)
	check(t, errors.Join(db.Update(edit), db.Close()))
	file, err = os.ReadFile(path)
	check(t, err)
	return file
}

func TestANewerFileIsRefusedUntouched(t *testing.T) {
	file, _, _ := fixture(t)
	_, err := refusal(t, tempPath(t), edited(t, file, func(tx *bolt.Tx) error {
		return writeSealed(tx, sealBatch(batch{set: map[string][]byte{formatKey: []byte("2")}}))
	}))
	wantError(t, err, "a newer Huddle wrote this store, in format 2")
}

func TestDamageIsRefusedOrChangesNothing(t *testing.T) {
	file, records, checkpoint := fixture(t)
	path, random, refused := tempPath(t), rand.New(rand.NewPCG(1, 2)), 0
	const trials = 400
	for trial := range trials {
		content := bytes.Clone(file)
		page := content[random.IntN(len(file)/4096)*4096:][:4096]
		switch trial % 4 {
		case 0:
			clear(page[random.IntN(8)*512:][:512])
		case 1:
			page[random.IntN(4096)] ^= 1 << random.IntN(8)
		default: // a page's structure is at its start
			page[random.IntN(96)] ^= 1 << random.IntN(8)
		}
		s, err := refusal(t, path, content)
		if err != nil {
			wantError(t, err, "damaged")
			refused++
			continue
		}
		s.(*fileStore).db.NoSync = true
		l := lead(t, s)
		wantContents(t, l, records, checkpoint)
		check(t, s.Close())
	}
	if refused < trials/5 {
		t.Errorf("only %d of %d trials hit anything", refused, trials)
	}
}

func TestASoundFileIsNeverRefused(t *testing.T) {
	path, random, records := tempPath(t), rand.New(rand.NewPCG(3, 4)), map[string][]byte{}
	for round := range 30 {
		s := openFile(t, path)
		s.(*fileStore).db.NoSync = true
		l := lead(t, s)
		wantContents(t, l, records, nil)
		for range 20 {
			changes, first, deleting := map[string][]byte{}, random.IntN(2000), random.IntN(30) < round
			for i := range MaxChanges {
				key := fmt.Sprintf("%0100d", first+i) // long keys make a deep tree
				if changes[key] = nil; deleting {
					delete(records, key)
				} else {
					records[key] = make([]byte, random.IntN(1<<random.IntN(14)))
					changes[key] = records[key]
				}
			}
			check(t, l.Commit(t.Context(), changes))
		}
		check(t, s.Close())
	}
}

func TestAFileCutShortWhileOpenGivesAnError(t *testing.T) {
	path := tempPath(t)
	l := lead(t, openFile(t, path))
	fill(t, l, manyRecords(200), nil)
	check(t, os.Truncate(path, 2*int64(os.Getpagesize())))
	_, err := l.Records(t.Context())
	wantError(t, err, "damaged")
}

func TestACrashDuringCreationLeavesNothingInTheWay(t *testing.T) {
	path := tempPath(t)
	check(t, os.WriteFile(path+".new", noise(1, 5000), 0o600))
	lead(t, openFile(t, path))
	if entries, _ := os.ReadDir(filepath.Dir(path)); len(entries) != 1 {
		t.Errorf("the folder holds %v", entries)
	}
}

func TestASecondBrainIsToldOfTheFirst(t *testing.T) {
	path := tempPath(t)
	first := openFile(t, path)
	_, err := OpenFile(path)
	wantError(t, err, "another brain is running")
	check(t, first.Close())
	if openFile(t, path).Group() == first.Group() {
		t.Error("two processes are one group")
	}
}

// outliveFullDisk takes a disk with a little room, which free enlarges.
func outliveFullDisk(t *testing.T, path string, free func()) {
	s := openFile(t, path)
	l := lead(t, s)
	records := manyRecords(10)
	fill(t, l, records, []byte("old"))
	wantError(t, l.SaveCheckpoint(t.Context(), noise(1, 8<<20)), "the disk is full")
	for i := 0; ; i++ {
		change := map[string][]byte{string(rune('a' + i)): noise(1, 500_000)}
		if err := l.Commit(t.Context(), change); err != nil {
			wantError(t, err, "the disk is full")
			break
		}
		records[string(rune('a'+i))] = noise(1, 500_000)
	}
	wantContents(t, l, records, []byte("old"))
	free()
	records["after"] = []byte("room")
	fill(t, l, records, noise(1, 8<<20))
	check(t, s.Close())
	wantContents(t, lead(t, openFile(t, path)), records, noise(1, 8<<20))
}

func TestWritesWorkAgainAfterTheFileCouldNotGrow(t *testing.T) {
	var limit syscall.Rlimit
	check(t, syscall.Getrlimit(syscall.RLIMIT_FSIZE, &limit))
	signal.Ignore(syscall.SIGXFSZ)
	free := func() { check(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &limit)) }
	defer free()
	check(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: 4 << 20, Max: limit.Max}))
	outliveFullDisk(t, tempPath(t), free)
}

func TestTheFileStaysFlatUnderCheckpoints(t *testing.T) {
	s := openFile(t, tempPath(t))
	db := s.(*fileStore).db
	db.NoSync = true
	l, data, random := lead(t, s), noise(1, 5<<20), rand.New(rand.NewPCG(1, 2))
	for range 40 {
		fill(t, l, manyRecords(100), data[:len(data)-random.IntN(len(data)/2)])
	}
	check(t, db.View(func(tx *bolt.Tx) error {
		if tx.Size() > 4*int64(len(data)) {
			t.Errorf("the file holds %d bytes for checkpoints of %d", tx.Size(), len(data))
		}
		return nil
	}))
}
