# A cluster that is scraped is one Prometheus job in one namespace. One that pushes over OTLP has no `up`,
# and a job for each role, which a rule that looks across roles folds into the label `cluster`.
# The chart narrows each job=~".+" to its release.
groups:
  - name: quorate
    rules:
      # A role whose processes are all down reports nothing, so its size is remembered.
      - record: role:quorate_role_members:max
        expr: |
          max by (namespace, job, role) (
            label_replace(
              max by (namespace, job, role) (quorate_role_members{job=~".+", role!="coordinator"})
              or role:quorate_role_members:max{job=~".+"},
              "cluster", "$1$2", "job", "(.*quorate)-(?:coordinator|quorum|relayer|party)|(.*)"
            )
            and on (namespace, cluster) label_replace(
              group by (namespace, job) (up) or group by (namespace, job) (quorate_parties),
              "cluster", "$1$2", "job", "(.*quorate)-(?:coordinator|quorum|relayer|party)|(.*)"
            )
          )

      - record: role:quorate_members_down:sum
        expr: |
          role:quorate_role_members:max{job=~".+"} - sum by (namespace, job, role) (quorate_hosted_members)
          or role:quorate_role_members:max{job=~".+"}

      - alert: QuorateMembersDown
        expr: role:quorate_members_down:sum{job=~".+"} > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} {{ $labels.role }} members of {{ $labels.job }} are down. Each uses up one of the t faults."

      - alert: QuorateToleranceExceeded
        expr: |
          max by (namespace, job) (
            label_replace(
              role:quorate_members_down:sum{job=~".+", role="quorum"},
              "cluster", "$1$2", "job", "(.*quorate)-(?:coordinator|quorum|relayer|party)|(.*)"
            )
            > on (namespace, cluster) group_left max by (namespace, cluster) (label_replace(
              max by (namespace, job) (last_over_time(quorate_tolerated_faults[1h])),
              "cluster", "$1$2", "job", "(.*quorate)-(?:coordinator|quorum|relayer|party)|(.*)"
            ))
          )
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} quorum members of {{ $labels.job }} are down, which is more than t. Bring them back with their stores."

      # An instance that lacks proposals goes quiet, so open instances alone mean nothing.
      - alert: QuorateNotDeciding
        expr: |
          sum by (namespace, job) (rate(quorate_view_changes_total{job=~".+"}[5m])) > 0
          unless sum by (namespace, job) (rate(quorate_decision_seconds_count[5m])) > 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.job }} changes views but decides nothing. Check the network between quorum members, and delta."

      # Each party is judged by its own copy, so this also finds one that is cut off from a log that grows.
      - alert: QuorateLogStalled
        expr: |
          count by (namespace, job) (
            min_over_time(quorate_log_waiting_entries{job=~".+"}[2m]) > 0
            and changes(quorate_log_length[2m]) == 0
          )
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "At {{ $value }} party processes of {{ $labels.job }}, entries wait and the log does not grow. Check the quorum, the network to it, and delta."

      - alert: QuorateLateMessages
        expr: sum by (namespace, job) (increase(quorate_late_messages_total{job=~".+"}[10m])) > 0
        labels: {severity: critical}
        annotations:
          summary: "Messages in {{ $labels.job }} miss their round. SyncBA is safe only within delta: raise it, and check the clocks."

      - alert: QuorateMisbehaviour
        expr: sum by (namespace, job, offence) (increase(quorate_misbehaviour_total{job=~".+"}[10m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "A member of {{ $labels.job }} is faulty ({{ $labels.offence }}). The logs name it."

      # Evidence is kept for good. The count is a label, so that a silence does not hide the next culprit.
      - alert: QuorateDoubleSigning
        expr: |
          count_values by (namespace, job) (
            "convicted", max by (namespace, job) (quorate_convicted_members{job=~".+"}) > 0
          )
        labels: {severity: critical}
        annotations:
          summary: "Members of {{ $labels.job }} have signed twice: at least {{ $labels.convicted }}. quorate evidence names them, with the proof."

      - alert: QuorateSlowDecisions
        expr: |
          histogram_quantile(0.99, sum by (namespace, job, le) (
            rate(quorate_decision_seconds_bucket{job=~".+", role="quorum"}[5m])
          )) > 10
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "More than 1% of the decisions of {{ $labels.job }} take over 10 seconds."

      - alert: QuorateSlowStore
        expr: |
          histogram_quantile(0.99, sum by (namespace, job, instance, le) (
            rate(quorate_store_sync_seconds_bucket{job=~".+", role="quorum"}[5m])
          )) > 0.25
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The disk of {{ $labels.instance }} is slow to sync, and every vote waits for it."

      - alert: QuorateRefusing
        expr: sum by (namespace, job, limit) (rate(quorate_refusals_total{job=~".+"}[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.job }} keeps refusing work at the limit {{ $labels.limit }}."

      - alert: QuorateFileDescriptors
        expr: process_open_fds{job=~".+"} / process_max_fds > 0.8 and on (namespace, job, instance) quorate_parties
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} uses over 80% of its file descriptors. Raise its limit."

      - alert: QuorateLogsDropped
        expr: sum by (namespace, job, instance) (increase(quorate_dropped_log_lines_total{job=~".+"}[10m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} drops log lines. Check whatever reads its standard error."

      - alert: QuorateStoreStalled
        expr: max by (namespace, job, instance) (quorate_troubles{job=~".+", cause="store_stalled"}) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The disk of {{ $labels.instance }} does not sync, so the process does nothing and counts as down."

      - alert: QuorateChangeStuck
        expr: |
          count by (namespace, job, phase) (quorate_epoch_phase{job=~".+", phase=~"closing|ended|joining"} == 1)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} processes of {{ $labels.job }} are stuck in a change of members, {{ $labels.phase }}. quorate members status shows which."

      - alert: QuorateDuplicateProcess
        expr: max by (namespace, job) (quorate_troubles{job=~".+", cause="duplicate"}) > 0
        labels: {severity: critical}
        annotations:
          summary: "Two copies of one process of {{ $labels.job }} have run at once. The logs and quorate status name it."

      - alert: QuorateIsolated
        expr: max by (namespace, job, instance) (quorate_troubles{job=~".+", cause="isolated"}) > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} reaches no peer. Its log has the cause."

      - alert: QuorateDeltaMismatch
        expr: max by (namespace, job) (quorate_troubles{job=~".+", cause="delta_mismatch"}) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Processes of {{ $labels.job }} differ in delta. The logs and quorate status name them."

      - alert: QuorateStoreReplaced
        expr: max by (namespace, job, instance) (quorate_troubles{job=~".+", cause="store_replaced"}) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has voted with another store. It counts as faulty in the instances that were open."
