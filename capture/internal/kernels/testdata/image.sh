#!/usr/bin/env bash
# Usage: image.sh DIR METAPACKAGE PROGRAMS
# Writes vmlinuz and initrd into DIR. The guest runs PROGRAMS/capture.test, with the kernel's arguments.
set -euo pipefail
cd "$1"
PATH=$PATH:/usr/sbin:/sbin

package=$(apt-cache depends "$2" | awk '/Depends: linux-image/ { print $2 }') || true
[[ $package ]] || { echo "apt knows no $2; on Debian 12, run apt-get update" >&2; exit 1; }
apt-get -o Acquire::Retries=3 download "$package"
dpkg-deb --extract ./*.deb kernel
mv kernel/boot/vmlinuz-* vmlinuz

mkdir -p root/{bin,dev,proc,sys,tmp,modules}
release=$(ls kernel/lib/modules)
depmod --basedir kernel "$release"
modprobe --config /dev/null --dirname kernel --set-version "$release" --show-depends --all \
	tun veth bridge macvtap 8021q openvswitch sch_ingress sch_htb sch_sfq cls_u32 act_police act_mirred |
	awk '$1 == "insmod" && !seen[$2]++ { print 100 + NR, $2 }' |
	while read -r order module; do xz --decompress --force --stdout "$module" >"root/modules/$order.ko"; done

cp "$3"/* root/bin
cp --parents /usr/share/openvswitch/vswitch.ovsschema root
for name in busybox ip tc ovsdb-tool ovsdb-server ovs-vswitchd ovs-vsctl ovs-appctl; do
	program=$(command -v $name) || { echo "$name is not installed; .ci/run lists the packages" >&2; exit 1; }
	cp "$program" root/bin
	for library in $(ldd "$program" 2>/dev/null | grep -o '/[^ ]*'); do cp --parents "$library" root; done
done

cat >root/init <<'END'
#!/bin/busybox sh
/bin/busybox --install -s /bin
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t devtmpfs dev /dev
# A module for a CPU that QEMU does not emulate fails, and is not missed.
for module in /modules/*; do insmod "$module"; done
uname -a
# The kernel's messages would break into the tests' lines.
dmesg -n 1
PATH=/bin HUDDLE_CAPTURE_GUEST=1 capture.test "$@" || dmesg | tail -n 50
echo "the tests have ended"
# Were init to end, the kernel would stop before the console has printed everything.
exec sleep 86400
END
chmod +x root/init
chmod -R a+rX root
(cd root && find . | cpio --quiet --create --format newc) >initrd
rm -r ./*.deb kernel root
