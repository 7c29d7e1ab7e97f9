// Package protocol is what the fake driver and the mock hypervisor say to each other.
package protocol

import (
	"encoding/binary"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/gopacket/gopacket"

	"huddle/hwmodel"
	"huddle/migrate"
)

// CallTimeout is how long a call waits for a daemon that does not answer.
const CallTimeout = 10 * time.Second

// DefaultSocket is where the mock listens unless told otherwise. Each user has their own.
func DefaultSocket() string {
	return filepath.Join(os.TempDir(), fmt.Sprintf("huddle-mock-%d.sock", os.Getuid()))
}

// Each call has a connection of its own, so hanging up cancels it. The request and its replies are JSON.
const (
	CallHost    = "host"
	CallDomains = "domains"
	CallMigrate = "migrate"
	CallJob     = "job"
	CallAbort   = "abort"
	CallWelcome = "welcome"
	// CallChanged gets an empty reply at once, and another for each hint.
	CallChanged = "changed"
	// CallTap gets an empty reply at once, and then batches of frames.
	CallTap = "tap"

	MaxRequest = 64 << 10
)

// Request is one call, with the arguments that it needs.
type Request struct {
	Call, Host string
	VM         hwmodel.VMID        `json:",omitzero"`
	To         migrate.Destination `json:",omitzero"`
	Options    migrate.Options     `json:",omitzero"`
	Autostart  bool                `json:",omitzero"`
	Device     string              `json:",omitzero"`
}

// Reply is a failure, or what the call returns.
type Reply struct {
	Failure *RemoteError     `json:",omitzero"`
	Host    migrate.Host     `json:",omitzero"`
	Domains []migrate.Domain `json:",omitzero"`
	Job     migrate.Job      `json:",omitzero"`
	Sent    hwmodel.Bytes    `json:",omitzero"`
	Frames  []Frame          `json:",omitzero"`
}

// Frame is the headers of what a guest sent, and the bytes that they stand for.
type Frame struct {
	Header []byte
	Length hwmodel.Bytes
}

// Packet gives the frame as a tap's reader does.
func (f Frame) Packet() ([]byte, gopacket.CaptureInfo, error) {
	return f.Header, gopacket.CaptureInfo{Timestamp: time.Now(), CaptureLength: len(f.Header), Length: int(f.Length)}, nil
}

// RemoteError carries an error over the socket with the sentinels that it wraps.
type RemoteError struct {
	Text              string
	NoDomain, Refused bool
}

func (e *RemoteError) Error() string { return e.Text }

// Is matches the sentinels of the original error.
func (e *RemoteError) Is(target error) bool {
	return e.NoDomain && target == migrate.ErrNoDomain || e.Refused && target == migrate.ErrRefused
}

// Receipt says how many frames of a batch were read, and whether the reader is closing.
type Receipt struct {
	Read uint16
	Last bool
}

// Send writes the receipt for ReadReceipt.
func (r Receipt) Send(w io.Writer) error { return binary.Write(w, binary.BigEndian, r) }

// ReadReceipt waits for the next receipt.
func ReadReceipt(from io.Reader) (r Receipt, err error) {
	err = binary.Read(from, binary.BigEndian, &r)
	return r, err
}
