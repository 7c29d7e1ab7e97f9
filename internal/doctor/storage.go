package doctor

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"golang.org/x/sys/unix"
)

const zfsMagic = 0x2fc12fc1

var localFilesystems = map[uint32]string{
	unix.EXT4_SUPER_MAGIC: "ext4", unix.XFS_SUPER_MAGIC: "XFS", unix.BTRFS_SUPER_MAGIC: "Btrfs", zfsMagic: "ZFS",
	unix.F2FS_SUPER_MAGIC: "F2FS", unix.TMPFS_MAGIC: "tmpfs", unix.OVERLAYFS_SUPER_MAGIC: "overlayfs",
}

// checkSharedPaths catches the common way to list what is not shared: a mount that is missing.
func checkSharedPaths(paths []string) (findings []Finding) {
	for _, path := range paths {
		var stat unix.Statfs_t
		err := unix.Statfs(path, &stat)
		local := localFilesystems[uint32(stat.Type)]
		switch {
		case errors.Is(err, fs.ErrPermission):
			findings = append(findings, Storage.warning(fmt.Sprintf("%s: %v", path, err), "run this check as root"))
		case err != nil:
			findings = append(findings, Storage.failed(fmt.Sprintf("%s: %v", path, err), "mount it, or take it out of libvirt.shared_paths"))
		case strings.HasPrefix(path, "/dev/") && !strings.HasPrefix(path, "/dev/shm"):
			findings = append(findings, Storage.ok("%s is there; only you can know that its devices are shared", path))
		case local != "":
			findings = append(findings, Storage.warning(fmt.Sprintf("%s is on this host's own %s, not on a network filesystem", path, local),
				"unless this host exports it to the others, mount it or take it out of libvirt.shared_paths"))
		default:
			findings = append(findings, Storage.ok("%s is mounted, and is no local filesystem", path))
		}
	}
	return findings
}
