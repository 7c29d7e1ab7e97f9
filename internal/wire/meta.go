package wire

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"regexp"
)

// MaxMeta is the room that gossip has for a member's metadata.
const MaxMeta = 512

const (
	maxName    = 128
	maxAddress = 253
)

var (
	nameForm    = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]*$`)
	dnsNameForm = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_-]*(\.[A-Za-z0-9][A-Za-z0-9_-]*)*$`)
)

// CheckName refuses a name that a member may not have.
func CheckName(name string) error {
	if len(name) > maxName || !nameForm.MatchString(name) {
		return fmt.Errorf("%.140q is not a valid name; use up to %d letters, digits, dots, dashes and underscores, the first a letter or digit", name, maxName)
	}
	return nil
}

// CheckAddress refuses all but a bare IP address or DNS name, which can do no harm in a URI.
func CheckAddress(address string) error {
	if ip, err := netip.ParseAddr(address); err == nil {
		if ip.Zone() != "" || ip.IsUnspecified() || ip.IsMulticast() {
			return fmt.Errorf("%.60q is not the address of one host", address)
		}
		return nil
	}
	if len(address) > maxAddress || !dnsNameForm.MatchString(address) {
		return fmt.Errorf("%.60q is neither an IP address nor a DNS name", address)
	}
	return nil
}

// EncodeMeta encodes a member's metadata.
func EncodeMeta(meta Meta) ([]byte, error) {
	if err := CheckName(meta.Name); err != nil {
		return nil, err
	}
	text, err := json.Marshal(meta)
	if err == nil && len(text) > MaxMeta {
		return nil, fmt.Errorf("the metadata of %s takes %d bytes, over the limit of %d; use shorter names", meta.Name, len(text), MaxMeta)
	}
	return text, err
}

// DecodeMeta decodes and checks a member's metadata. Whoever uses its MigrationAddress checks that.
func DecodeMeta(text []byte) (Meta, error) {
	if len(text) > MaxMeta {
		return Meta{}, errors.New("metadata: too long")
	}
	var meta Meta
	if err := json.Unmarshal(text, &meta); err != nil {
		return Meta{}, fmt.Errorf("metadata: %w", err)
	}
	if !within(meta.Cores, 0, MaxCores) || !within(meta.SpareCores, 0, MaxCores) {
		return Meta{}, errors.New("metadata: its cores are out of range")
	}
	if err := CheckName(meta.Name); err != nil {
		return Meta{}, fmt.Errorf("metadata: %w", err)
	}
	return meta, nil
}
