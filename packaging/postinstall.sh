#!/bin/sh
set -e

if command -v systemd-sysusers >/dev/null; then
	systemd-sysusers /usr/lib/sysusers.d/huddle.conf
	# Some distributions name libvirt's group after its daemon.
	if getent group libvirtd >/dev/null; then
		echo 'm huddle-agent libvirtd' | systemd-sysusers -
	fi
fi

# An upgrade restarts what was running. Migrations under way go on, and are picked up again.
if [ -d /run/systemd/system ]; then
	systemctl daemon-reload
	systemctl try-restart huddle-agent.service huddle-brain.service ||
		echo "Huddle did not start again; run 'huddle doctor'." >&2
fi

if [ ! -e /etc/huddle/agent.toml ] && [ ! -e /etc/huddle/brain.toml ]; then
	echo "Next, run 'huddle init' on the one host that is to run the brain."
fi
