// Package setup writes a new cluster's keys and configs, and says what to do with them.
package setup

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"

	"huddle/configs"
	"huddle/internal/api"
	"huddle/internal/input"
	"huddle/internal/keys"
	"huddle/internal/wire"
)

// SystemDir is where the services look for their configs.
const SystemDir = "/etc/huddle"

// The accounts that systemd/huddle.sysusers makes.
const (
	brainUser   = "huddle-brain"
	gossipGroup = "huddle-gossip"
)

// Options say where a cluster starts.
type Options struct {
	Dir string
	// Address is how the other hosts reach this one. Empty means that of its default route.
	Address string
}

// Cluster is what Init made.
type Cluster struct {
	Options
	// forServices is set if the files are where the units look, and unowned if their users are missing.
	forServices, unowned bool
}

type file struct {
	name, purpose string
	mode          fs.FileMode
	// owner and group apply in SystemDir. A file that has a group may be read by it.
	owner, group string
	write        func(path string) error
}

// Init writes all the files or none, and never replaces one.
func Init(options Options) (*Cluster, error) {
	// An unset shell variable must not leave secrets in the working folder.
	if options.Dir == "" {
		return nil, input.Errorf("--dir is empty; give '.' for the working folder")
	}
	if options.Address == "" {
		options.Address = ownAddress()
	}
	if err := wire.CheckAddress(options.Address); err != nil {
		return nil, input.Errorf("--address: %w", err)
	}
	dir, err := filepath.Abs(options.Dir)
	if err != nil {
		return nil, err
	}
	options.Dir = dir
	c := &Cluster{Options: options, forServices: dir == SystemDir}
	files := c.files()

	var taken []string
	for _, f := range files {
		if _, err := os.Lstat(filepath.Join(dir, f.name)); err == nil {
			taken = append(taken, f.name)
		}
	}
	if len(taken) > 0 {
		return nil, input.Errorf("%s already holds %s, so nothing was written; a cluster is set up once, on the brain's host. "+
			"To start afresh, move the files away", dir, strings.Join(taken, ", "))
	}
	if err := c.writeAll(files); errors.Is(err, fs.ErrPermission) {
		return nil, fmt.Errorf("%w; run this as root, or choose a folder with --dir", err)
	} else if err != nil {
		return nil, err
	}
	return c, nil
}

func (c *Cluster) files() []file {
	signing, public := keys.NewSigning()
	text := func(content string, err error) func(string) error {
		return func(path string) error {
			if err != nil {
				return err
			}
			return writeNew(path, content)
		}
	}
	agent, brain := c.settings()
	return []file{
		{name: "agent.toml", purpose: "the agent's config, the same on every host", mode: 0o644, write: text(apply(configs.Agent, agent))},
		{name: "gossip.key", purpose: "encrypts gossip; secret, on every host", mode: 0o600, group: gossipGroup,
			write: func(path string) error { return keys.WriteGossip(path, keys.NewGossip()) }},
		{name: "brain.pub", purpose: "lets agents check the brain's orders; on every host", mode: 0o644,
			write: func(path string) error { return keys.WritePublic(path, public) }},
		{name: "brain.toml", purpose: "the brain's config, in dry run", mode: 0o644, write: text(apply(configs.Brain, brain))},
		{name: "brain.key", purpose: "signs orders; secret, stays here", mode: 0o600, owner: brainUser,
			write: func(path string) error { return keys.WriteSigning(path, signing) }},
		{name: "api.token", purpose: "lets the page approve and pause; secret, stays here", mode: 0o600, owner: brainUser,
			write: text(rand.Text()+"\n", nil)},
	}
}

func (c *Cluster) settings() (agent, brain []setting) {
	seeds := setting{"gossip", "seeds", "[" + strconv.Quote(c.Address) + "]"}
	agent, brain = []setting{seeds}, []setting{seeds}
	if strings.Contains(c.Address, ":") {
		agent = append(agent, setting{"gossip", "bind", `"::"`})
		brain = append(brain, setting{"gossip", "bind", `"::"`})
	} else if api.IsLoopback(c.Address) {
		agent = append(agent, setting{"gossip", "bind", `"127.0.0.1"`})
		brain = append(brain, setting{"gossip", "bind", `"127.0.0.1"`})
	}
	if !c.forServices {
		agent = append(agent, setting{"", "state_dir", `"agent-state"`})
		brain = append(brain, setting{"", "state_dir", `"brain-state"`}, setting{"api", "socket", `"brain.sock"`})
	}
	return agent, brain
}

func (c *Cluster) writeAll(files []file) (err error) {
	if _, err := os.Stat(c.Dir); errors.Is(err, fs.ErrNotExist) {
		if err := os.MkdirAll(c.Dir, 0o755); err != nil {
			return err
		}
		// Modes are set outright, since a strict umask would lock the services out.
		if err := os.Chmod(c.Dir, 0o755); err != nil {
			return err
		}
	}
	var written []string
	defer func() {
		if err != nil {
			for _, path := range written {
				err = errors.Join(err, os.Remove(path))
			}
		}
	}()
	for _, f := range files {
		path := filepath.Join(c.Dir, f.name)
		if err := f.write(path); err != nil {
			return err
		}
		written = append(written, path)
		if err := c.protect(path, f); err != nil {
			return err
		}
	}
	return nil
}

func (c *Cluster) protect(path string, f file) error {
	if c.forServices {
		uid, gid, err := lookUp(f.owner, f.group)
		if err != nil {
			c.unowned = true
		} else if err := os.Chown(path, uid, gid); err != nil {
			return err
		} else if f.group != "" {
			f.mode |= 0o040
		}
	}
	return os.Chmod(path, f.mode)
}

// lookUp gives -1, which changes nothing, for an empty name.
func lookUp(owner, group string) (uid, gid int, err error) {
	uid, gid = -1, -1
	if owner != "" {
		account, err := user.Lookup(owner)
		if err != nil {
			return 0, 0, err
		}
		if uid, err = strconv.Atoi(account.Uid); err != nil {
			return 0, 0, err
		}
	}
	if group == "" {
		return uid, gid, nil
	}
	found, err := user.LookupGroup(group)
	if err == nil {
		gid, err = strconv.Atoi(found.Gid)
	}
	return uid, gid, err
}

func writeNew(path, content string) error {
	out, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = out.WriteString(content)
	if err := errors.Join(err, out.Sync(), out.Close()); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return nil
}
