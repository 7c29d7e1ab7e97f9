#!/bin/sh
set -e

# dpkg says "remove" and rpm "0" when this is no upgrade.
case "$1" in
remove | 0)
	if [ -d /run/systemd/system ]; then
		systemctl disable --now huddle-agent.service huddle-brain.service || true
	fi
	;;
esac
