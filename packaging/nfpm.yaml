# `make package` sets the variables, and runs nfpm in the folder where it has staged the files.
name: huddle
arch: ${ARCH}
version: ${VERSION}
section: admin
priority: optional
maintainer: Huddle <root@localhost>
description: |
  moves VMs that talk to each other onto the same KVM host
  An agent on each host counts the traffic between VMs. A brain plans live
  migrations through libvirt, only where the saving pays for the move.
umask: 0o022

contents:
  - src: huddle-${ARCH}
    dst: /usr/bin/huddle
    expand: true
    file_info: {mode: 0755}
  - {src: usr/lib/systemd/system/*, dst: /usr/lib/systemd/system/}
  - {src: usr/lib/sysusers.d/*, dst: /usr/lib/sysusers.d/}
  - {src: usr/share/man/man1/*, dst: /usr/share/man/man1/}
  - {src: usr/share/doc/huddle, dst: /usr/share/doc/huddle, type: tree}
  - {src: usr/share/bash-completion/completions/*, dst: /usr/share/bash-completion/completions/}
  - {src: usr/share/fish/vendor_completions.d/*, dst: /usr/share/fish/vendor_completions.d/}
  - {src: usr/share/zsh/site-functions/*, dst: /usr/share/zsh/vendor-completions/, packager: deb}
  - {src: usr/share/zsh/site-functions/*, dst: /usr/share/zsh/site-functions/, packager: rpm}
  # The package owns no config, key or state, so neither an upgrade nor its removal touches them.
  - {dst: /etc/huddle, type: dir, file_info: {mode: 0755}}

scripts:
  postinstall: postinstall.sh
  preremove: preremove.sh
  postremove: postremove.sh
