package agentconfig

import (
	"context"
	"net"
	"os"
	"strings"
	"time"

	"huddle/internal/input"
	"huddle/migrate"
)

// MigrationAddress is where other hosts send VMs. By default it is the host's fully qualified name,
// which is what libvirt's TLS certificates are usually issued to. The mock needs none.
func (c *Config) MigrationAddress(ctx context.Context) (string, error) {
	if c.Migration.Address != "" || c.Driver == DriverFake {
		return c.Migration.Address, nil
	}
	name, err := os.Hostname()
	if err == nil {
		name = qualified(ctx, name, net.DefaultResolver.LookupCNAME)
		err = migrate.CheckAddress(name)
	}
	if err != nil {
		return "", input.Errorf("set migration.address, since the host's name will not do: %w", err)
	}
	return name, nil
}

// qualified takes a canonical name only if it extends the short one, which rules out "localhost".
func qualified(ctx context.Context, name string, canonical func(context.Context, string) (string, error)) string {
	if strings.Contains(name, ".") {
		return name
	}
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	if full, err := canonical(ctx, name); err == nil && strings.HasPrefix(full, name+".") {
		return strings.TrimSuffix(full, ".")
	}
	return name
}
