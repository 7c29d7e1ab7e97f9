//go:build lab

package lab

import (
	"fmt"
	"path/filepath"
)

// fetchKernelScript unpacks Debian's cloud kernel, with the modules that guests load, into the folder "kernel".
// The numbers keep the modules in the order that they need. A newer kernel has some built in.
const fetchKernelScript = `package=$(apt-cache depends linux-image-cloud-amd64 | awk '/Depends: linux-image/ { print $2; exit }')
test -n "$package" || { echo "apt knows no linux-image-cloud-amd64; on Debian, run apt-get update" >&2; exit 1; }
apt-get download "$package"
dpkg-deb --extract ./*.deb unpacked
mkdir -p kernel/modules
cp unpacked/boot/vmlinuz-* kernel/vmlinuz
n=10
for module in virtio_ring virtio virtio_pci_modern_dev virtio_pci_legacy_dev virtio_pci failover net_failover virtio_net virtio_blk; do
	find unpacked -name "$module.ko*" -exec sh -c 'cp "$1" "kernel/modules/$2-${1##*/}"' - {} $n \;
	n=$((n + 1))
done`

// guestInit offers a shell to the lab's switch. The kernel passes "address" on from its command line.
const guestInit = `#!/bin/busybox sh
/bin/busybox --install -s /bin
mkdir -p /proc /sys /dev /tmp
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t devtmpfs dev /dev
for module in /modules/*; do insmod "$module"; done
ip address add "$address/24" dev eth0
ip link set eth0 up
nc -ll -p 23 -e /bin/sh &
while :; do wait; sleep 1; done
`

const packScript = `mkdir bin
cp "$(command -v busybox)" bin/busybox
cp -r "$1" modules
chmod +x init
find . | cpio --quiet --create --format newc > "$2"`

func (l *Lab) buildImage() error {
	kernelDir, err := fetch("kernel", fetchKernelScript)
	if err != nil {
		return fmt.Errorf("fetching a kernel: %w", err)
	}
	root := filepath.Join(l.Dir, "image")
	l.kernel, l.initrd = filepath.Join(l.Dir, "vmlinuz"), filepath.Join(l.Dir, "initrd")
	if _, err := output("", "cp", filepath.Join(kernelDir, "vmlinuz"), l.kernel); err != nil {
		return err
	}
	if err := writeFiles(root, map[string]string{"init": guestInit}); err != nil {
		return err
	}
	_, err = output(root, "bash", "-eo", "pipefail", "-c", packScript, "lab", filepath.Join(kernelDir, "modules"), l.initrd)
	return err
}
