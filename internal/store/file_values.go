package store

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"strconv"
	"strings"

	bolt "go.etcd.io/bbolt"
)

// In the file, a key lives in the bucket named by its first part, so that a small write never
// rewrites a page of chunks. bbolt has no checksums for data. So each value starts with a checksum of
// its key and itself, and digestKey holds the sum of all others, which shows a key that went missing.
const (
	digestKey = "meta/digest"
	sealSize  = 4
)

var buckets = []string{"meta", "record", "chunk"}

func bucketOf(tx *bolt.Tx, key string) *bolt.Bucket {
	name, _, _ := strings.Cut(key, "/")
	return tx.Bucket([]byte(name))
}

func checksum(key string, value []byte) uint32 {
	return crc32.Update(crc32.Checksum([]byte(key), castagnoli), castagnoli, value)
}

func seal(key string, value []byte) []byte {
	return append(binary.BigEndian.AppendUint32(make([]byte, 0, sealSize+len(value)), checksum(key, value)), value...)
}

func sealOf(sealed []byte) uint32 {
	if len(sealed) < sealSize {
		return 0
	}
	return binary.BigEndian.Uint32(sealed)
}

func unseal(key string, sealed []byte) ([]byte, error) {
	if len(sealed) < sealSize || sealOf(sealed) != checksum(key, sealed[sealSize:]) {
		return nil, damaged("%.40q does not match its checksum", key)
	}
	return sealed[sealSize:], nil
}

func sealBatch(changes batch) batch {
	sealed := batch{set: make(map[string][]byte, len(changes.set)), dropPrefix: changes.dropPrefix}
	for key, value := range changes.set {
		if value != nil {
			value = seal(key, value)
		}
		sealed.set[key] = value
	}
	return sealed
}

func readValue(tx *bolt.Tx, key string) ([]byte, error) {
	sealed := bucketOf(tx, key).Get([]byte(key))
	if sealed == nil {
		return nil, nil
	}
	value, err := unseal(key, sealed)
	return bytes.Clone(value), err
}

func keysUnder(tx *bolt.Tx, prefix string) (keys []string) {
	cursor := bucketOf(tx, prefix).Cursor()
	for key, _ := cursor.Seek([]byte(prefix)); bytes.HasPrefix(key, []byte(prefix)); key, _ = cursor.Next() {
		keys = append(keys, string(key))
	}
	return keys
}

func writeSealed(tx *bolt.Tx, changes batch) error {
	if changes.dropPrefix != "" {
		for _, key := range keysUnder(tx, changes.dropPrefix) {
			changes.set[key] = nil
		}
	}
	stored, err := readValue(tx, digestKey)
	if err != nil {
		return err
	}
	digest := sealOf(stored)
	for key, sealed := range changes.set {
		bucket := bucketOf(tx, key)
		digest += sealOf(sealed) - sealOf(bucket.Get([]byte(key)))
		if sealed == nil {
			err = bucket.Delete([]byte(key))
		} else {
			err = bucket.Put([]byte(key), sealed)
		}
		if err != nil {
			return err
		}
	}
	return bucketOf(tx, digestKey).Put([]byte(digestKey), seal(digestKey, binary.BigEndian.AppendUint32(nil, digest)))
}

func initialize(tx *bolt.Tx) error {
	for _, name := range buckets {
		if _, err := tx.CreateBucket([]byte(name)); err != nil {
			return err
		}
	}
	return writeSealed(tx, sealBatch(batch{set: map[string][]byte{formatKey: []byte(strconv.Itoa(format))}}))
}

func checkValues(tx *bolt.Tx) error {
	// The format comes first, as a later one may differ in all the rest.
	if bucketOf(tx, formatKey) == nil {
		return damaged("it is a bbolt file, but holds no brain's state")
	}
	version, err := readValue(tx, formatKey)
	if err != nil {
		return err
	}
	if version == nil {
		return damaged("it names no format")
	}
	if err := checkFormat(version); err != nil {
		return err
	}

	var digest uint32
	for _, name := range buckets {
		bucket := tx.Bucket([]byte(name))
		if bucket == nil {
			return damaged("the bucket %q is missing", name)
		}
		err := bucket.ForEach(func(key, sealed []byte) error {
			if string(key) != digestKey {
				digest += sealOf(sealed)
			}
			// Looking the key up also proves the branch pages that lead to it.
			_, err := unseal(string(key), bucket.Get(key))
			return err
		})
		if err != nil {
			return err
		}
	}
	stored, err := readValue(tx, digestKey)
	if err == nil && (stored == nil || sealOf(stored) != digest) {
		return damaged("some of its values are missing")
	}
	return err
}
