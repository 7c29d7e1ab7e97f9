# Example alert rules for Prometheus. They expect the jobs huddle-brain and huddle-agent; see docs/monitoring.md.
groups:
  - name: huddle-brain
    rules:
      - alert: HuddleMigrationInDoubt
        expr: huddle_brain_alerts{kind="in-doubt"} > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "It is not known where a VM will run"
          description: "Huddle leaves it alone. 'huddle status' names it; look at it with virsh on both hosts."

      - alert: HuddleBrainDown
        expr: up{job="huddle-brain"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The brain on {{ $labels.instance }} does not answer"
          description: "VMs are unharmed. See 'journalctl -u huddle-brain' there."

      - alert: HuddleNoLeader
        expr: absent(huddle_brain_leading == 1)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "No brain leads, so nothing moves"
          description: "'huddle status' on a brain that runs says why."

      - alert: HuddleMovesStopped
        expr: huddle_brain_alerts{kind=~"store|second-brain|failures|policy"} > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Moves are stopped by a fault: {{ $labels.kind }}"
          description: "'huddle status' gives the cause."

      - alert: HuddleMigrationsFail
        expr: increase(huddle_brain_moves_failed_total[1h]) >= 3
        labels: {severity: warning}
        annotations:
          summary: "Three or more migrations have failed within an hour"
          description: "'huddle history' gives each one's error, and 'huddle doctor' checks the paths between hosts."

      - alert: HuddleHostSilent
        expr: huddle_brain_hosts{state="silent"} > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} hosts do not report"
          description: "'huddle status' names them. Run 'huddle doctor' there."

      - alert: HuddleClusterAtOdds
        expr: huddle_brain_alerts{kind=~"broken-rule|duplicate-host|duplicate-mac|incompatible-peer"} > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The cluster needs mending: {{ $labels.kind }}"
          description: "'huddle status' names the VMs or hosts."

      - alert: HuddleDrainStuck
        expr: huddle_brain_alerts{kind="drain"} > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "VMs cannot leave a draining host"
          description: "'huddle status' says why. Move or stop them by hand."

      - alert: HuddleBrainStrained
        expr: huddle_brain_alerts{kind=~"behind|pair-limit|recording"} > 0
        for: 30m
        labels: {severity: info}
        annotations:
          summary: "The brain is at a limit: {{ $labels.kind }}"
          description: "'huddle status' says which setting to change."

      - alert: HuddleLeftPaused
        expr: huddle_brain_paused == 1
        for: 1d
        labels: {severity: info}
        annotations:
          summary: "Moves have been paused for a day"
          description: "'huddle resume' ends the pause."

  - name: huddle-agent
    rules:
      - alert: HuddleAgentDown
        expr: up{job="huddle-agent"} == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The agent on {{ $labels.instance }} does not answer"
          description: "Its VMs are unharmed, but their traffic is not counted. See 'journalctl -u huddle-agent' there."

      - alert: HuddleHypervisorUnreadable
        expr: huddle_agent_hypervisor_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The agent on {{ $labels.instance }} cannot read libvirt"
          description: "Run 'huddle doctor' there."

      - alert: HuddleReportsUnanswered
        expr: time() - huddle_agent_last_ack_timestamp_seconds > 600 and on () count(huddle_brain_leading == 1) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The leader does not answer the agent on {{ $labels.instance }}"
          description: "Run 'huddle doctor' there to check gossip and keys."

      - alert: HuddleCaptureFails
        expr: huddle_agent_taps{state="failed"} > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} taps on {{ $labels.instance }} cannot be watched"
          description: "Run 'huddle doctor' there to check the rights to capture."

      - alert: HuddleFramesDropped
        expr: rate(huddle_agent_dropped_frames_total[10m]) > 100
        for: 30m
        labels: {severity: info}
        annotations:
          summary: "The agent on {{ $labels.instance }} misses frames"
          description: "Guests lose nothing, but their traffic is undercounted. 'huddle status' shows the engine."

      - alert: HuddleMessagesRejected
        expr: increase(huddle_agent_rejected_messages_total[15m]) > 20
        labels: {severity: warning}
        annotations:
          summary: "The agent on {{ $labels.instance }} rejects messages"
          description: "Its brain key may be wrong, or someone may be forging orders. See its log."
