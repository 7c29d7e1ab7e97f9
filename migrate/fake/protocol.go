package fake

import (
	"encoding/binary"
	"io"

	"huddle/hwmodel"
	"huddle/migrate"
)

// Each call has a connection of its own, so hanging up cancels it. The request and its replies are JSON.
const (
	callHost    = "host"
	callDomains = "domains"
	callMigrate = "migrate"
	callJob     = "job"
	callAbort   = "abort"
	callWelcome = "welcome"
	// callChanged gets an empty reply at once, and another for each hint.
	callChanged = "changed"
	// callTap gets an empty reply at once, and then batches of frames.
	callTap = "tap"

	maxRequest = 64 << 10
)

type request struct {
	Call, Host string
	VM         hwmodel.VMID        `json:",omitzero"`
	To         migrate.Destination `json:",omitzero"`
	Options    migrate.Options     `json:",omitzero"`
	Autostart  bool                `json:",omitzero"`
	Device     string              `json:",omitzero"`
}

type reply struct {
	Failure *remoteError     `json:",omitzero"`
	Host    migrate.Host     `json:",omitzero"`
	Domains []migrate.Domain `json:",omitzero"`
	Job     migrate.Job      `json:",omitzero"`
	Sent    hwmodel.Bytes    `json:",omitzero"`
	Frames  []frame          `json:",omitzero"`
}

type frame struct {
	Header []byte
	Length hwmodel.Bytes
}

// remoteError carries an error over the socket with the sentinels that it wraps.
type remoteError struct {
	Text              string
	NoDomain, Refused bool
}

func (e *remoteError) Error() string { return e.Text }

func (e *remoteError) Is(target error) bool {
	return e.NoDomain && target == migrate.ErrNoDomain || e.Refused && target == migrate.ErrRefused
}

// receipt says how many frames of a batch were read, and whether the reader is closing.
type receipt struct {
	Read uint16
	Last bool
}

func (r receipt) write(w io.Writer) error { return binary.Write(w, binary.BigEndian, r) }

func readReceipt(from io.Reader) (r receipt, err error) {
	err = binary.Read(from, binary.BigEndian, &r)
	return r, err
}
