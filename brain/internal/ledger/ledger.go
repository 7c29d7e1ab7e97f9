// Package ledger is the brain's own doings: wishes, moves and their history, pauses and drains.
// It lives in memory and is written through to the store.
package ledger

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"huddle/hwmodel"
	"huddle/internal/store"
)

const (
	stateKey   = "state"
	notePrefix = "vm/"
	taskPrefix = "task/"
	movePrefix = "move/"
)

// Ledger is owned by one goroutine. Whoever changes a record says so with a Put or Edit method.
type Ledger struct {
	State State
	Notes map[hwmodel.VMID]*Note
	// Tasks and Moves are oldest first.
	Tasks []*Task
	Moves []*Move

	lease store.Lease
	// Changes to the state, tasks and moves are urgent: they are stored before any order is sent,
	// together. Notes and what a dry run printed can be many, and follow.
	urgent, later map[string]record
}

// record is a value to be stored, or nil for one to be deleted.
type record interface{ isRecord() }

func (*State) isRecord() {}
func (*Note) isRecord()  {}
func (*Task) isRecord()  {}
func (*Move) isRecord()  {}

// Read reads the ledger from the store.
func Read(ctx context.Context, lease store.Lease) (*Ledger, error) {
	records, err := lease.Records(ctx)
	if err != nil {
		return nil, err
	}
	l := &Ledger{lease: lease, Notes: map[hwmodel.VMID]*Note{}, urgent: map[string]record{}, later: map[string]record{}}
	for key, data := range records {
		var into record
		switch {
		case key == stateKey:
			into = &l.State
		case strings.HasPrefix(key, notePrefix):
			note := &Note{}
			into, l.Notes[hwmodel.VMID(key[len(notePrefix):])] = note, note
		case strings.HasPrefix(key, taskPrefix):
			task := &Task{}
			into, l.Tasks = task, append(l.Tasks, task)
		case strings.HasPrefix(key, movePrefix):
			move := &Move{}
			into, l.Moves = move, append(l.Moves, move)
		default:
			continue
		}
		if err := json.Unmarshal(data, into); err != nil {
			return nil, &DamageError{What: "record " + key, Err: err}
		}
	}
	slices.SortFunc(l.Tasks, func(a, b *Task) int { return cmp.Compare(a.Serial, b.Serial) })
	slices.SortFunc(l.Moves, func(a, b *Move) int { return cmp.Compare(a.Serial, b.Serial) })
	return l, nil
}

// DamageError means that the store answered, but with something that this version cannot read.
type DamageError struct {
	What string
	Err  error
}

func (e *DamageError) Error() string {
	return fmt.Sprintf("the store's %s cannot be read: %v; restore a backup, or start with an empty store", e.What, e.Err)
}

// EditState returns the state, to be changed.
func (l *Ledger) EditState() *State {
	l.urgent[stateKey] = &l.State
	return &l.State
}

// NextSerial numbers a wish, a task or a move.
func (l *Ledger) NextSerial() int64 {
	l.EditState().Serial++
	return l.State.Serial
}

// EditNote returns a VM's note, to be changed, and makes it if need be.
func (l *Ledger) EditNote(vm hwmodel.VMID) *Note {
	if l.Notes[vm] == nil {
		l.Notes[vm] = &Note{}
	}
	l.later[notePrefix+string(vm)] = l.Notes[vm]
	return l.Notes[vm]
}

// DropNote forgets a VM.
func (l *Ledger) DropNote(vm hwmodel.VMID) {
	if l.Notes[vm] != nil {
		delete(l.Notes, vm)
		l.later[notePrefix+string(vm)] = nil
	}
}

// PutTask adds a task or notes its change.
func (l *Ledger) PutTask(task *Task) {
	if !slices.Contains(l.Tasks, task) {
		l.Tasks = append(l.Tasks, task)
	}
	l.urgent[numbered(taskPrefix, task.Serial)] = task
}

// DropTask ends a task.
func (l *Ledger) DropTask(task *Task) {
	l.Tasks = slices.DeleteFunc(slices.Clone(l.Tasks), func(t *Task) bool { return t == task })
	l.urgent[numbered(taskPrefix, task.Serial)] = nil
}

// PutMove adds a move, which has the highest serial so far, or notes its change. The note of a VM that
// really moves is stored with it.
func (l *Ledger) PutMove(move *Move) {
	if len(l.Moves) == 0 || l.Moves[len(l.Moves)-1].Serial < move.Serial {
		l.Moves = append(l.Moves, move)
	}
	if move.Task == 0 {
		l.later[numbered(movePrefix, move.Serial)] = move
		return
	}
	l.urgent[numbered(movePrefix, move.Serial)] = move
	if note := l.Notes[move.UUID]; note != nil {
		l.urgent[notePrefix+string(move.UUID)] = note
	}
}

// DropMove withdraws a move whose order was never sent.
func (l *Ledger) DropMove(move *Move) {
	l.Moves = slices.DeleteFunc(l.Moves, func(m *Move) bool { return m == move })
	l.urgent[numbered(movePrefix, move.Serial)] = nil
}

// TrimHistory drops the oldest moves that are over, down to limit.
func (l *Ledger) TrimHistory(limit int) {
	excess := len(l.Moves) - limit
	if excess <= 0 {
		return
	}
	l.Moves = slices.DeleteFunc(l.Moves, func(move *Move) bool {
		if excess == 0 || move.Open() || move.Welcomes > 0 {
			return false
		}
		excess--
		l.later[numbered(movePrefix, move.Serial)] = nil
		return true
	})
}

func numbered(prefix string, serial int64) string { return fmt.Sprintf("%s%012d", prefix, serial) }
