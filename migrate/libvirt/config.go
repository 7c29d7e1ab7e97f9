// Package libvirt is the driver for real hosts. It speaks libvirt's RPC through go-libvirt, without cgo.
package libvirt

import (
	"errors"
	"fmt"
	"net"
	"net/url"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"huddle/migrate"
)

// Config says how to reach libvirt, and what may be migrated. The zero value is the default.
type Config struct {
	// Socket is that of libvirtd or virtqemud. Empty means whichever of the two answers.
	Socket string `toml:"socket"`
	// Transport is how this host's libvirt reaches a target's: "tls" (the default), "ssh" or "tcp".
	Transport string `toml:"transport"`
	// Port is the target's. Zero means the transport's usual one.
	Port int `toml:"port"`
	// PKIPath holds the client's certificates for tls. Empty means libvirt's usual places.
	PKIPath string `toml:"pki_path"`
	// SSHUser and SSHKey are for ssh, which libvirt's daemon runs as root. Empty means ssh's own choice.
	SSHUser string `toml:"ssh_user"`
	SSHKey  string `toml:"ssh_key"`

	// SharedPaths are the folders and devices, and SharedPools the storage pools, that hold the same
	// data on every host that lists them. A VM with a disk elsewhere is not moved.
	// Listing what is not shared puts disks at risk.
	SharedPaths []string `toml:"shared_paths"`
	SharedPools []string `toml:"shared_pools"`
	// SharedNetworks are the NAT, routed or isolated networks of libvirt that the operator has joined
	// across hosts. A VM on any other such network would be cut off by a move, so it is not moved.
	SharedNetworks []string `toml:"shared_networks"`
	// MoveManaged names the managers whose VMs may be moved although they will lose track of them:
	// "openstack", "ovirt", "opennebula", "cloudstack" or "kubevirt".
	MoveManaged []string `toml:"move_managed"`
}

var userName = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_.-]*$`)

// Validate names the key at fault in a config that cannot work.
func (c Config) Validate() (key string, err error) {
	transport := c.transport()
	switch {
	case !slices.Contains([]string{"tls", "ssh", "tcp"}, transport):
		return "transport", fmt.Errorf("unknown transport %q; use tls, ssh or tcp", transport)
	case c.Port < 0 || c.Port > 65535:
		return "port", fmt.Errorf("%d is not a port from 1 to 65535", c.Port)
	case c.SSHUser != "" && !userName.MatchString(c.SSHUser):
		return "ssh_user", fmt.Errorf("%q is not a user name", c.SSHUser)
	}
	for _, setting := range []struct{ key, value, transport string }{
		{"pki_path", c.PKIPath, "tls"}, {"ssh_user", c.SSHUser, "ssh"}, {"ssh_key", c.SSHKey, "ssh"},
	} {
		if setting.value != "" && setting.transport != transport {
			return setting.key, fmt.Errorf("it is for the transport %q, not %q", setting.transport, transport)
		}
	}
	for _, setting := range [][2]string{{"socket", c.Socket}, {"pki_path", c.PKIPath}, {"ssh_key", c.SSHKey}} {
		if setting[1] != "" && !filepath.IsAbs(setting[1]) {
			return setting[0], fmt.Errorf("%q is not an absolute path", setting[1])
		}
	}
	return c.validateVerdicts()
}

func (c Config) validateVerdicts() (key string, err error) {
	for _, path := range c.SharedPaths {
		switch {
		case !filepath.IsAbs(path) || strings.Contains(path, "\n"):
			return "shared_paths", fmt.Errorf("%q is not an absolute path", path)
		case filepath.Clean(path) == "/":
			return "shared_paths", errors.New("hosts cannot share /; list the folders that they do share")
		}
	}
	for _, pool := range c.SharedPools {
		if pool == "" || strings.ContainsAny(pool, "/\n") {
			return "shared_pools", fmt.Errorf("%q is not the name of a storage pool", pool)
		}
	}
	for _, name := range c.MoveManaged {
		if !slices.ContainsFunc(managers, func(m manager) bool { return m.key() == name }) {
			return "move_managed", fmt.Errorf("unknown manager %q; use openstack, ovirt, opennebula, cloudstack or kubevirt", name)
		}
	}
	return "", nil
}

func (c Config) transport() string {
	if c.Transport == "" {
		return "tls"
	}
	return c.Transport
}

// DaemonURI is how this host's libvirt reaches that of the host at address.
func (c Config) DaemonURI(address string) (string, error) {
	daemon, _, err := c.uris(address)
	return daemon, err
}

// uris gives the target's daemon and the place to which the guest's memory goes. A libvirt URI can
// name a command to run, so nothing but the checked address comes from outside the config.
func (c Config) uris(address string) (daemon, stream string, err error) {
	if err := migrate.CheckAddress(address); err != nil {
		return "", "", err
	}
	host := address
	if strings.Contains(address, ":") {
		host = "[" + address + "]"
	}
	uri := url.URL{Scheme: "qemu+" + c.transport(), Host: host, Path: "/system"}
	if c.Port != 0 {
		uri.Host = net.JoinHostPort(address, strconv.Itoa(c.Port))
	}
	query := url.Values{}
	if c.PKIPath != "" {
		query.Set("pkipath", c.PKIPath)
	}
	if c.transport() == "ssh" {
		query.Set("no_tty", "1")
	}
	if c.SSHKey != "" {
		query.Set("keyfile", c.SSHKey)
	}
	if c.SSHUser != "" {
		uri.User = url.User(c.SSHUser)
	}
	// libvirt does not read a plus as a space.
	uri.RawQuery = strings.ReplaceAll(query.Encode(), "+", "%20")
	return uri.String(), "tcp://" + host, nil
}
