package fake_test

import (
	"errors"
	"io"
	"slices"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"huddle/hwmodel"
	"huddle/internal/fake"
	"huddle/migrate"
)

func nicOf(t *testing.T, driver fake.Driver, vm hwmodel.VMID) hwmodel.NIC {
	t.Helper()
	domains, err := driver.Domains(t.Context())
	must(t, err)
	return domains[slices.IndexFunc(domains, func(d migrate.Domain) bool { return d.ID == vm })].NICs[0]
}

func openTap(t *testing.T, driver fake.Driver, vm hwmodel.VMID) fake.Tap {
	t.Helper()
	tap, err := driver.OpenTap(nicOf(t, driver, vm).Device)
	must(t, err)
	return tap
}

func TestFramesHaveRealHeaders(t *testing.T) {
	bothWays(t, func(t *testing.T, connect connector) {
		cluster := newCluster(t, fake.Options{})
		driver := connect(t, cluster)
		from, to := nicOf(t, driver("a"), web.ID), nicOf(t, driver("c"), db.ID)
		tap := openTap(t, driver("a"), web.ID)
		defer tap.Close()
		for _, length := range []int{1, 1500, 1 << 30} {
			cluster.Send(web.ID, db.ID, hwmodel.Bytes(length))
			data, info, err := tap.ZeroCopyReadPacketData()
			must(t, err)
			packet := gopacket.NewPacket(data, layers.LayerTypeEthernet, gopacket.Default)
			ethernet, ip := packet.LinkLayer().(*layers.Ethernet), packet.NetworkLayer().(*layers.IPv4)
			_, checksum := ip.VerifyChecksum()
			if info.Length != length || hwmodel.MAC(ethernet.SrcMAC) != from.MAC || hwmodel.MAC(ethernet.DstMAC) != to.MAC ||
				ip.DstIP.String() != to.IPs[0].String() || !checksum.Valid || packet.TransportLayer() == nil {
				t.Errorf("frame of %d bytes: %+v, %v", length, info, packet)
			}
		}
	})
}

func TestNoByteIsLostToALateReaderAClosedTapOrAMigration(t *testing.T) {
	bothWays(t, func(t *testing.T, connect connector) {
		cluster := newCluster(t, fake.Options{MigrationTime: time.Millisecond})
		driver := connect(t, cluster)
		const total = 1<<40 + 7
		cluster.Send(web.ID, db.ID, total-7)
		cluster.Send(web.ID, db.ID, 7)

		read := 0
		readFrom := func(tap fake.Tap, until int) {
			defer tap.Close()
			for read < until {
				_, info, err := tap.ZeroCopyReadPacketData()
				must(t, err)
				read += info.Length
			}
		}
		readFrom(openTap(t, driver("a"), web.ID), 3<<30)
		readFrom(openTap(t, driver("a"), web.ID), 300<<30)
		must(t, driver("a").Migrate(t.Context(), web.ID, migrate.Destination{Host: "b"}, migrate.Options{}))
		readFrom(openTap(t, driver("b"), web.ID), total)
		if read != total || cluster.Unread() != 0 {
			t.Errorf("read %d of %d bytes, with %d unread", read, total, cluster.Unread())
		}
	})
}

func TestAReadEndsWithItsTapOrItsDevice(t *testing.T) {
	bothWays(t, func(t *testing.T, connect connector) {
		cluster := newCluster(t, fake.Options{MigrationTime: time.Millisecond})
		driver := connect(t, cluster)("a")
		for _, end := range []func(fake.Tap){fake.Tap.Close, func(fake.Tap) { must(t, cluster.Move(web.ID, "b")) }} {
			tap, result := openTap(t, driver, web.ID), make(chan error)
			go func() {
				_, _, err := tap.ZeroCopyReadPacketData()
				result <- err
			}()
			end(tap)
			if err := <-result; !errors.Is(err, io.EOF) {
				t.Errorf("read ended with %v", err)
			}
			tap.Close()
		}
		if _, err := driver.OpenTap("vnet0"); err == nil {
			t.Error("opened the tap of a VM that has left")
		}
	})
}
