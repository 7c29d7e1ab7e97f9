package store

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
)

// A chunk fits in a request to etcd, and is all that a Commit may have to wait for.
const chunkSize = 512 << 10

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// manifest says which of two slots holds the checkpoint. A new one is written to the other slot,
// chunk by chunk, and becomes the checkpoint when the manifest changes.
type manifest struct {
	Slot     int    `json:"slot"`
	Chunks   int    `json:"chunks"`
	Size     int    `json:"size"`
	Checksum uint32 `json:"crc32c"`
}

func slotPrefix(slot int) string      { return fmt.Sprintf("%s%d/", chunkPrefix, slot) }
func chunkKey(slot, index int) string { return fmt.Sprintf("%s%08d", slotPrefix(slot), index) }

func (l *lease) manifest(ctx context.Context) (m manifest, found bool, err error) {
	stored, err := l.tenure.get(ctx, manifestKey)
	if err != nil || stored == nil {
		return m, false, err
	}
	if json.Unmarshal(stored, &m) != nil || m.Slot&^1 != 0 || m.Size < 0 {
		return m, false, fmt.Errorf("the store is damaged: its checkpoint's manifest is %.80q", stored)
	}
	return m, true, nil
}

func (l *lease) Checkpoint(ctx context.Context) ([]byte, error) {
	l.checkpointMu.Lock()
	defer l.checkpointMu.Unlock()
	m, found, err := l.manifest(ctx)
	if !found {
		return nil, err
	}
	data := make([]byte, 0, min(m.Size, 128*chunkSize))
	for index := range m.Chunks {
		chunk, err := l.tenure.get(ctx, chunkKey(m.Slot, index))
		if err != nil {
			return nil, err
		}
		if chunk == nil {
			return nil, fmt.Errorf("the store is damaged: part %d of its checkpoint is missing", index)
		}
		data = append(data, chunk...)
	}
	if len(data) != m.Size || crc32.Checksum(data, castagnoli) != m.Checksum {
		return nil, errors.New("the store is damaged: its checkpoint does not match its checksum")
	}
	return data, nil
}

func (l *lease) SaveCheckpoint(ctx context.Context, data []byte) error {
	l.checkpointMu.Lock()
	defer l.checkpointMu.Unlock()
	// An earlier save may have ended in doubt. After any write, the manifest is settled.
	if err := l.tenure.write(ctx, batch{}); err != nil {
		return err
	}
	old, _, err := l.manifest(ctx)
	if err != nil {
		return err
	}
	next := manifest{Slot: 1 - old.Slot, Size: len(data), Checksum: crc32.Checksum(data, castagnoli)}
	clearSlot := batch{dropPrefix: slotPrefix(next.Slot)}
	if err := l.tenure.write(ctx, clearSlot); err != nil {
		return err
	}
	if err := l.tenure.makeRoom(ctx, len(data)); err != nil {
		return err
	}
	for chunk := range slices.Chunk(data, chunkSize) {
		if err := l.tenure.write(ctx, batch{set: map[string][]byte{chunkKey(next.Slot, next.Chunks): chunk}}); err != nil {
			// On a full disk, the records need the room more. If this fails too, the next save does it.
			_ = l.tenure.write(ctx, clearSlot)
			return err
		}
		next.Chunks++
	}
	encoded, err := json.Marshal(next)
	if err != nil {
		return err
	}
	return l.tenure.write(ctx, batch{set: map[string][]byte{manifestKey: encoded}, dropPrefix: slotPrefix(old.Slot)})
}
