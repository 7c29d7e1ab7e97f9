package agent

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
)

// Terms keeps the highest term of which an agent has heard, across its restarts.
type Terms interface {
	// Load gives zero if nothing was ever saved.
	Load() (uint64, error)
	// Save returns once the term would outlive a loss of power.
	Save(term uint64) error
}

// term is the highest heard. While it cannot be loaded or saved, the agent takes no orders.
type term struct {
	store          Terms
	loaded         bool
	highest, saved uint64
	err            error
}

func (t *term) sync() error {
	if !t.loaded {
		saved, err := t.store.Load()
		if err != nil {
			return err
		}
		t.loaded, t.saved, t.highest = true, saved, max(t.highest, saved)
	}
	if t.highest > t.saved {
		if err := t.store.Save(t.highest); err != nil {
			return err
		}
		t.saved = t.highest
	}
	return nil
}

// syncTerm leaves the disk alone for an agent with no key, which believes no term.
func (a *Agent) syncTerm() {
	if len(a.config.BrainKeys) == 0 {
		return
	}
	if a.term.err = a.term.sync(); a.term.err != nil {
		a.complain("taking no orders until the term can be stored", a.term.err)
	}
}

// hearTerm refuses the term of a leader that has been replaced.
func (a *Agent) hearTerm(heard uint64) error {
	if heard < a.term.highest {
		return fmt.Errorf("its term, %d, is older than %d", heard, a.term.highest)
	}
	if heard > a.term.highest {
		a.term.highest = heard
		a.syncTerm()
	}
	return nil
}

const termFormat = 1

// termFile is the folder that holds the file.
type termFile string

type storedTerm struct {
	Format int     `json:"format"`
	Term   *uint64 `json:"term"`
}

func (dir termFile) path() string { return filepath.Join(string(dir), "term.json") }

func (dir termFile) Load() (uint64, error) {
	text, err := os.ReadFile(dir.path())
	if errors.Is(err, os.ErrNotExist) {
		return 0, nil
	} else if err != nil {
		return 0, err
	}
	var stored storedTerm
	err = json.Unmarshal(text, &stored)
	switch {
	case stored.Format > termFormat:
		return 0, fmt.Errorf("%s is of format %d, from a later version of Huddle; upgrade this agent", dir.path(), stored.Format)
	case err != nil || stored.Format != termFormat || stored.Term == nil:
		return 0, fmt.Errorf("%s is damaged; make sure that only the right brains run, then delete it", dir.path())
	}
	return *stored.Term, nil
}

func (dir termFile) Save(term uint64) error {
	text, err := json.Marshal(storedTerm{termFormat, &term})
	if err != nil {
		return err
	}
	if err := os.MkdirAll(string(dir), 0o750); err != nil {
		return fmt.Errorf("%w; set state_dir to a folder that the agent may write", err)
	}
	draft, err := os.Create(dir.path() + ".new")
	if err != nil {
		return err
	}
	_, err = draft.Write(append(text, '\n'))
	if err := errors.Join(err, draft.Sync(), draft.Close()); err != nil {
		return err
	}
	if err := os.Rename(draft.Name(), dir.path()); err != nil {
		return err
	}
	folder, err := os.Open(string(dir))
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}
