// Package gossip is the cluster's network: membership and messages over memberlist.
package gossip

import (
	"context"
	"errors"
	"fmt"
	"log"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/hashicorp/memberlist"

	"huddle/internal/config"
	"huddle/internal/input"
	"huddle/internal/keys"
	"huddle/internal/release"
	"huddle/internal/wire"
)

// Options are what a node starts with.
type Options struct {
	Config config.Gossip
	// Meta needs a Role and a Name. The versions and the release default to this build's.
	Meta wire.Meta
	Log  *slog.Logger
	// InProcess is for a whole cluster in one process. Its members cannot die one by one, but would take
	// each other for dead whenever the process is short of CPU. They must Meet one that knows them all.
	InProcess bool
	// Reachable, if set, is asked before anything is sent. With it a test can cut a network in two.
	Reachable func(to netip.AddrPort) bool
}

// Node is one member of a cluster. It is a wire.Network.
type Node struct {
	log       *slog.Logger
	timing    timing
	address   netip.AddrPort
	list      *memberlist.Memberlist
	keyring   *memberlist.Keyring
	roster    *roster
	inbox     *inbox
	outbox    *outbox
	announced chan struct{}
	stop      context.CancelFunc
	tasks     sync.WaitGroup
	closing   sync.Once

	self   atomic.Pointer[identity]
	config atomic.Pointer[config.Gossip]
}

type identity struct {
	member  wire.Member
	encoded []byte
}

// Start listens, and returns at once. It joins the seeds in the background, for as long as it takes.
func Start(options Options) (*Node, error) {
	settings, meta := options.Config, withVersions(options.Meta)
	shared, err := loadKeys(settings, options.Log)
	if err != nil {
		return nil, err
	}
	encoded, err := wire.EncodeMeta(meta)
	if err != nil {
		return nil, input.Wrong(err)
	}
	n := &Node{log: options.Log, timing: timings[settings.Timing], inbox: newInbox(), announced: make(chan struct{}, 1)}
	n.config.Store(&settings)
	if options.InProcess {
		n.timing = inProcess
	}
	conf := n.timing.memberlist()
	conf.Logger = log.New(&logBridge{log: n.log}, "", 0)
	if shared != nil {
		if n.keyring, err = memberlist.NewKeyring(shared, shared[0]); err != nil {
			return nil, err
		}
		conf.Keyring = n.keyring
	} else if conf.CIDRsAllowed, err = memberlist.ParseCIDRs([]string{"127.0.0.0/8", "::1/128"}); err != nil {
		return nil, err
	}

	ctx, stop := context.WithCancel(context.Background())
	n.stop = stop
	carrier, err := listen(ctx, stop, options)
	if err != nil {
		stop()
		return nil, err
	}
	n.address = carrier.advertised
	id := memberID(meta, n.address)
	n.self.Store(&identity{wire.Member{ID: id, Meta: meta}, encoded})
	n.roster = newRoster(n.Self(), n.log)
	n.outbox = newOutbox(n.deliver)
	conf.Name, conf.Transport, conf.Delegate, conf.Events = string(id), carrier, delegate{n}, n.roster
	conf.Ping = n.roster
	if n.list, err = memberlist.Create(conf); err != nil {
		stop()
		return nil, errors.Join(fmt.Errorf("gossip: %w", err), carrier.Shutdown())
	}
	n.log.Info("gossip is listening", "address", n.address, "encrypted", shared != nil)
	n.tasks.Go(func() { n.keepJoined(ctx) })
	return n, nil
}

func loadKeys(settings config.Gossip, log *slog.Logger) (keys.Gossip, error) {
	if key, err := settings.Validate(); err != nil {
		return nil, input.Errorf("gossip.%s: %w", key, err)
	}
	if settings.KeyFile.Exposed() {
		log.Warn("every user of this host can read the gossip key; chmod o-r it", "file", settings.KeyFile)
	}
	return keys.LoadGossip(settings.KeyFile)
}

func withVersions(meta wire.Meta) wire.Meta {
	if meta.Version == 0 {
		meta.Version, meta.Oldest = wire.Version, wire.OldestVersion
	}
	if meta.Release == "" {
		meta.Release = release.Version
	}
	return meta
}

func memberID(meta wire.Meta, address netip.AddrPort) wire.MemberID {
	return wire.MemberID(fmt.Sprintf("%s:%s@%s", meta.Role, meta.Name, address))
}

// Address is where others reach this node. It serves as a seed.
func (n *Node) Address() string { return n.address.String() }

// Meet trades lists of members with the one at an address, at once.
func (n *Node) Meet(address string) error {
	_, err := n.list.Join([]string{address})
	if cause := errors.Unwrap(err); cause != nil {
		return cause
	}
	return err
}

// Self is this member.
func (n *Node) Self() wire.Member { return n.self.Load().member }

// Members lists those that are alive, by ID. It returns the same slice until they change.
func (n *Node) Members() []wire.Member { return n.roster.members() }

// Announce replaces this member's metadata, but for its role and name.
func (n *Node) Announce(meta wire.Meta) {
	self := n.Self()
	meta.Role, meta.Name = self.Role, self.Name
	if meta = withVersions(meta); meta == self.Meta {
		return
	}
	encoded, err := wire.EncodeMeta(meta)
	if err != nil {
		n.log.Error("gossip keeps the old metadata", "error", err)
		return
	}
	n.self.Store(&identity{wire.Member{ID: self.ID, Meta: meta}, encoded})
	select {
	case n.announced <- struct{}{}:
	default:
	}
}

// Send queues a message, which must not change afterwards. It never blocks.
func (n *Node) Send(to wire.MemberID, message []byte) { n.outbox.put(to, message) }

// Inbox has the messages that came. It is never closed.
func (n *Node) Inbox() <-chan []byte { return n.inbox.messages }

// Lost counts the messages that could not be sent, and those that came to a full inbox.
func (n *Node) Lost() (outgoing, incoming uint64) { return n.outbox.lost.Load(), n.inbox.lost.Load() }

func (n *Node) deliver(to wire.MemberID, message []byte) bool {
	address, alive := n.roster.addressOf(to)
	if !alive {
		return false
	}
	err := n.list.SendReliable(&memberlist.Node{Name: string(to), Addr: address.Addr().AsSlice(), Port: address.Port()}, message)
	if err != nil {
		n.log.Debug("a message was not sent", "to", to, "error", err)
	}
	return err == nil
}

// Reload takes new seeds and reads the keys again. It names the changed settings that need a restart.
// After an error, nothing has changed.
func (n *Node) Reload(next config.Gossip) (needRestart []string, err error) {
	shared, err := loadKeys(next, n.log)
	if err != nil {
		return nil, err
	}
	current := *n.config.Load()
	toggled := (shared == nil) != (n.keyring == nil)
	for key, changed := range map[string]bool{
		"gossip.bind": next.Bind != current.Bind, "gossip.advertise": next.Advertise != current.Advertise,
		"gossip.timing": next.Timing != current.Timing, "gossip.key_file": toggled,
	} {
		if changed {
			needRestart = append(needRestart, key)
		}
	}
	slices.Sort(needRestart)
	if toggled {
		// The new seeds may be such as must not be spoken to without a key.
		return needRestart, nil
	}
	if shared != nil {
		if err := replaceKeys(n.keyring, shared); err != nil {
			return nil, err
		}
	}
	current.Seeds = next.Seeds
	n.config.Store(&current)
	return needRestart, nil
}

func replaceKeys(keyring *memberlist.Keyring, shared keys.Gossip) error {
	var err error
	for _, key := range shared {
		err = errors.Join(err, keyring.AddKey(key))
	}
	err = errors.Join(err, keyring.UseKey(shared[0]))
	// Last first, since RemoveKey shifts the list that it walks, and that readers share.
	for _, key := range slices.Backward(slices.Clone(keyring.GetKeys())) {
		if !slices.ContainsFunc(shared, func(kept []byte) bool { return slices.Equal(kept, key) }) {
			err = errors.Join(err, keyring.RemoveKey(key))
		}
	}
	return err
}

// Close sends what is queued and tells the others that this member leaves, waiting only briefly for either.
func (n *Node) Close() error { return n.shutDown(true) }

// Abandon stops without a word, as a host that dies would.
func (n *Node) Abandon() error { return n.shutDown(false) }

func (n *Node) shutDown(politely bool) (err error) {
	n.closing.Do(func() {
		if politely {
			n.outbox.flush(n.timing.farewell)
			if err := n.list.Leave(n.timing.farewell); err != nil {
				n.log.Debug("not every member may have heard this one leave", "error", err)
			}
		}
		n.stop()
		n.tasks.Wait()
		n.outbox.close()
		err = n.list.Shutdown()
	})
	return err
}

// delegate hands memberlist the metadata, and takes its messages.
type delegate struct{ node *Node }

func (d delegate) NodeMeta(int) []byte           { return d.node.self.Load().encoded }
func (d delegate) NotifyMsg(message []byte)      { d.node.inbox.put(message) }
func (delegate) GetBroadcasts(int, int) [][]byte { return nil }
func (delegate) LocalState(bool) []byte          { return nil }
func (delegate) MergeRemoteState([]byte, bool)   {}
