package wire

import (
	"bytes"
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
)

// A message is a header of magic, version and kind, then a JSON body. An Ack or an Order ends with
// an Ed25519 signature of all that comes before it, so neither can pass for another kind or version.
const (
	magic      = "HDL"
	headerSize = len(magic) + 2
)

// Kind is what a message holds.
type Kind byte

// The kinds of message.
const (
	KindReport Kind = 'R'
	KindAck    Kind = 'A'
	KindOrder  Kind = 'O'
)

// MaxMessage is the size of the largest message of any kind.
const MaxMessage = 16 << 20

// maxValues bounds the JSON values in a body, each of which takes far more room decoded than encoded.
const maxValues = 1 << 18

var kinds = map[Kind]struct {
	name    string
	maxSize int
}{
	KindReport: {"report", 8 << 20},
	KindAck:    {"ack", MaxMessage},
	KindOrder:  {"order", 8 << 10},
}

var (
	// ErrSignature means that no trusted key signed a message.
	ErrSignature = errors.New("not signed by a trusted brain")
	// ErrVersion means that a message is of a protocol that this build does not speak.
	ErrVersion = errors.New("incompatible protocol")
)

// EncodeReport encodes a report. It refuses one that is too large, and checks nothing else.
func EncodeReport(report *Report) ([]byte, error) { return encode(KindReport, report, 0) }

// DecodeReport decodes and checks a report. Long text is cut, and a VM that is odd in any way is
// kept, but made unmovable. Anything else out of bounds is an error.
func DecodeReport(message []byte) (*Report, error) {
	body, err := open(KindReport, message)
	if err != nil {
		return nil, err
	}
	return decode(KindReport, body, (*Report).check)
}

// SignAck encodes and signs an Ack. With no key the signature is blank, which only an agent with no key accepts.
func SignAck(ack *Ack, key ed25519.PrivateKey) ([]byte, error) { return sign(KindAck, ack, key) }

// DecodeAck decodes an Ack that one of the keys signed. With no keys, it takes any.
func DecodeAck(message []byte, trusted []ed25519.PublicKey) (*Ack, error) {
	body, err := openSigned(KindAck, message)
	if err != nil {
		return nil, err
	}
	if len(trusted) > 0 && !signedBy(message, trusted) {
		return nil, fmt.Errorf("ack: %w", ErrSignature)
	}
	return decode(KindAck, body, (*Ack).check)
}

// SignOrder encodes and signs an order.
func SignOrder(order *Order, key ed25519.PrivateKey) ([]byte, error) {
	if len(key) == 0 {
		return nil, errors.New("order: the brain has no signing key")
	}
	return sign(KindOrder, order, key)
}

// DecodeOrder decodes an order that one of the keys signed. With no keys, it takes none.
func DecodeOrder(message []byte, trusted []ed25519.PublicKey) (*Order, error) {
	body, err := openSigned(KindOrder, message)
	if err != nil {
		return nil, err
	}
	if !signedBy(message, trusted) {
		return nil, fmt.Errorf("order: %w", ErrSignature)
	}
	return decode(KindOrder, body, (*Order).check)
}

// KindOf reads a message's header, and checks its version and size.
func KindOf(message []byte) (Kind, error) {
	if len(message) < headerSize || string(message[:len(magic)]) != magic {
		return 0, errors.New("not a message of Huddle's")
	}
	version, kind := message[len(magic)], Kind(message[len(magic)+1])
	if version < OldestVersion || version > Version {
		return 0, fmt.Errorf("%w: version %d, where this build speaks %d to %d", ErrVersion, version, OldestVersion, Version)
	}
	if _, known := kinds[kind]; !known {
		return 0, fmt.Errorf("unknown kind of message %#x", byte(kind))
	}
	return kind, checkSize(kind, message, 0)
}

func checkSize(kind Kind, message []byte, more int) error {
	limits := kinds[kind]
	if size := len(message) + more; size > limits.maxSize {
		return fmt.Errorf("%s: %d bytes, over the limit of %d", limits.name, size, limits.maxSize)
	}
	if values := bytes.Count(message, []byte{','}); values > maxValues {
		return fmt.Errorf("%s: %d values, over the limit of %d", limits.name, values, maxValues)
	}
	return nil
}

func encode[M Report | Ack | Order](kind Kind, body *M, signatureSize int) ([]byte, error) {
	text, err := json.Marshal(body)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", kinds[kind].name, err)
	}
	message := append(make([]byte, 0, headerSize+len(text)+signatureSize), magic...)
	message = append(append(message, Version, byte(kind)), text...)
	if err := checkSize(kind, message, signatureSize); err != nil {
		return nil, err
	}
	return message, nil
}

func sign[M Ack | Order](kind Kind, body *M, key ed25519.PrivateKey) ([]byte, error) {
	message, err := encode(kind, body, ed25519.SignatureSize)
	switch {
	case err != nil:
		return nil, err
	case len(key) == 0:
		return append(message, make([]byte, ed25519.SignatureSize)...), nil
	case len(key) != ed25519.PrivateKeySize:
		return nil, errors.New("the signing key has the wrong size")
	}
	return append(message, ed25519.Sign(key, message)...), nil
}

func open(want Kind, message []byte) (body []byte, err error) {
	kind, err := KindOf(message)
	if err != nil {
		return nil, err
	}
	if kind != want {
		return nil, fmt.Errorf("%s: the message is of kind %s", kinds[want].name, kinds[kind].name)
	}
	return message[headerSize:], nil
}

func openSigned(want Kind, message []byte) (body []byte, err error) {
	if body, err = open(want, message); err != nil {
		return nil, err
	}
	if len(body) < ed25519.SignatureSize {
		return nil, fmt.Errorf("%s: %w", kinds[want].name, ErrSignature)
	}
	return body[:len(body)-ed25519.SignatureSize], nil
}

func signedBy(message []byte, trusted []ed25519.PublicKey) bool {
	end := len(message) - ed25519.SignatureSize
	return slices.ContainsFunc(trusted, func(key ed25519.PublicKey) bool {
		return len(key) == ed25519.PublicKeySize && ed25519.Verify(key, message[:end], message[end:])
	})
}

func decode[M Report | Ack | Order](kind Kind, body []byte, check func(*M) error) (*M, error) {
	decoded := new(M)
	if err := json.Unmarshal(body, decoded); err != nil {
		// The error may quote any amount of the body.
		return nil, fmt.Errorf("%s: %s", kinds[kind].name, Clip(err.Error()))
	}
	if err := check(decoded); err != nil {
		return nil, fmt.Errorf("%s: %w", kinds[kind].name, err)
	}
	return decoded, nil
}
