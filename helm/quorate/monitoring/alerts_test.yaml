# promtool test rules alerts_test.yaml
rule_files: [alerts.yaml]
evaluation_interval: 1m
tests:
  - name: a healthy cluster raises nothing
    interval: 1m
    input_series:
      - {series: 'up{job="q", instance="a"}', values: 1x30}
      - {series: 'quorate_parties{job="q", instance="a"}', values: 4x30}
      - {series: 'quorate_tolerated_faults{job="q", instance="a"}', values: 1x30}
      - {series: 'quorate_role_members{job="q", instance="a", role="quorum"}', values: 4x30}
      - {series: 'quorate_hosted_members{job="q", instance="a", role="quorum"}', values: 4x30}
      - {series: 'quorate_view_changes_total{job="q"}', values: 0+1x30}
      - {series: 'quorate_decision_seconds_count{job="q"}', values: 0+60x30}
      - {series: 'quorate_decision_seconds_bucket{job="q", role="quorum", le="1.0"}', values: 0+60x30}
      - {series: 'quorate_decision_seconds_bucket{job="q", role="quorum", le="+Inf"}', values: 0+60x30}
      - {series: 'quorate_store_sync_seconds_bucket{job="q", role="quorum", le="0.01"}', values: 0+60x30}
      - {series: 'quorate_store_sync_seconds_bucket{job="q", role="quorum", le="+Inf"}', values: 0+60x30}
      - {series: 'quorate_late_messages_total{job="q"}', values: 0x30}
      - {series: 'quorate_dropped_log_lines_total{job="q"}', values: 0x30}
      - {series: 'quorate_misbehaviour_total{job="q", offence="bad_share"}', values: 0x30}
      - {series: 'quorate_convicted_members{job="q", instance="a"}', values: 0x30}
      - {series: 'quorate_refusals_total{job="q", limit="connections"}', values: 0x30}
      - {series: 'process_open_fds{job="q", instance="a"}', values: 40x30}
      - {series: 'process_max_fds{job="q", instance="a"}', values: 1024x30}
      - {series: 'process_open_fds{job="not-quorate", instance="b"}', values: 1000x30}
      - {series: 'process_max_fds{job="not-quorate", instance="b"}', values: 1024x30}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 25m, exp_samples: []}

  - name: t members down is a warning, more is critical, and all of them still counts
    interval: 1m
    input_series:
      - {series: 'up{job="q"}', values: 1x40}
      - {series: 'quorate_tolerated_faults{job="q"}', values: 1x19 stale}
      - {series: 'quorate_role_members{job="q", role="quorum"}', values: 4x19 stale}
      - {series: 'quorate_hosted_members{job="q", role="quorum"}', values: 3x9 2x9 stale}
    alert_rule_test:
      - {alertname: QuorateMembersDown, eval_time: 3m, exp_alerts: []}
      - alertname: QuorateMembersDown
        eval_time: 8m
        exp_alerts:
          - exp_labels: {job: q, role: quorum, severity: warning}
            exp_annotations: {summary: 1 quorum members of q are down. Each uses up one of the t faults.}
      - {alertname: QuorateToleranceExceeded, eval_time: 8m, exp_alerts: []}
      - alertname: QuorateToleranceExceeded
        eval_time: 13m
        exp_alerts:
          - exp_labels: {job: q, severity: critical}
            exp_annotations: {summary: "2 quorum members of q are down, which is more than t. Bring them back with their stores."}
      - alertname: QuorateToleranceExceeded
        eval_time: 35m
        exp_alerts:
          - exp_labels: {job: q, severity: critical}
            exp_annotations: {summary: "4 quorum members of q are down, which is more than t. Bring them back with their stores."}

  - name: a cluster that was removed raises nothing
    interval: 1m
    input_series:
      - {series: 'up{job="q"}', values: 1x4 stale}
      - {series: 'quorate_tolerated_faults{job="q"}', values: 1x4 stale}
      - {series: 'quorate_role_members{job="q", role="quorum"}', values: 4x4 stale}
      - {series: 'quorate_hosted_members{job="q", role="quorum"}', values: 4x4 stale}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 15m, exp_samples: []}

  - name: trouble in the protocol
    interval: 1m
    input_series:
      - {series: 'quorate_view_changes_total{job="q"}', values: 0+1x30}
      - {series: 'quorate_decision_seconds_count{job="q"}', values: 7x30}
      - {series: 'quorate_late_messages_total{job="q"}', values: 0x4 1x25}
      - {series: 'quorate_misbehaviour_total{job="q", offence="bad_share"}', values: 0x4 1x25}
    alert_rule_test:
      - alertname: QuorateNotDeciding
        eval_time: 15m
        exp_alerts:
          - exp_labels: {job: q, severity: critical}
            exp_annotations: {summary: "q changes views but decides nothing. Check the network between quorum members, and delta."}
      - alertname: QuorateLateMessages
        eval_time: 6m
        exp_alerts:
          - exp_labels: {job: q, severity: critical}
            exp_annotations: {summary: "Messages in q miss their round. SyncBA is safe only within delta: raise it, and check the clocks."}
      - alertname: QuorateMisbehaviour
        eval_time: 6m
        exp_alerts:
          - exp_labels: {job: q, offence: bad_share, severity: warning}
            exp_annotations: {summary: A member of q is faulty (bad_share). The logs name it.}
      - {alertname: QuorateMisbehaviour, eval_time: 20m, exp_alerts: []}

  - name: a cluster under strain
    interval: 1m
    input_series:
      - {series: 'quorate_decision_seconds_bucket{job="q", role="quorum", le="10.0"}', values: 0+50x30}
      - {series: 'quorate_decision_seconds_bucket{job="q", role="quorum", le="30.0"}', values: 0+60x30}
      - {series: 'quorate_decision_seconds_bucket{job="q", role="quorum", le="+Inf"}', values: 0+60x30}
      - {series: 'quorate_store_sync_seconds_bucket{job="q", instance="a", role="quorum", le="0.25"}', values: 0+50x30}
      - {series: 'quorate_store_sync_seconds_bucket{job="q", instance="a", role="quorum", le="1.0"}', values: 0+60x30}
      - {series: 'quorate_store_sync_seconds_bucket{job="q", instance="a", role="quorum", le="+Inf"}', values: 0+60x30}
      - {series: 'quorate_refusals_total{job="q", limit="connections"}', values: 0+5x30}
      - {series: 'quorate_parties{job="q", instance="a"}', values: 4x30}
      - {series: 'process_open_fds{job="q", instance="a"}', values: 1000x30}
      - {series: 'process_max_fds{job="q", instance="a"}', values: 1024x30}
    alert_rule_test:
      - alertname: QuorateSlowDecisions
        eval_time: 15m
        exp_alerts:
          - exp_labels: {job: q, severity: warning}
            exp_annotations: {summary: More than 1% of the decisions of q take over 10 seconds.}
      - alertname: QuorateSlowStore
        eval_time: 15m
        exp_alerts:
          - exp_labels: {job: q, instance: a, severity: warning}
            exp_annotations: {summary: "The disk of a is slow to sync, and every vote waits for it."}
      - alertname: QuorateRefusing
        eval_time: 15m
        exp_alerts:
          - exp_labels: {job: q, limit: connections, severity: warning}
            exp_annotations: {summary: q keeps refusing work at the limit connections.}
      - alertname: QuorateFileDescriptors
        eval_time: 15m
        exp_alerts:
          - exp_labels: {job: q, instance: a, severity: warning}
            exp_annotations: {summary: a uses over 80% of its file descriptors. Raise its limit.}

  - name: over OTLP, a quorum that falls silent is down for as long as another role of its cluster reports
    interval: 1m
    input_series:
      - {series: 'quorate_parties{job="a/quorate-quorum"}', values: 4x9}
      - {series: 'quorate_tolerated_faults{job="a/quorate-quorum"}', values: 1x9}
      - {series: 'quorate_role_members{job="a/quorate-quorum", role="quorum"}', values: 4x9}
      - {series: 'quorate_hosted_members{job="a/quorate-quorum", role="quorum"}', values: 4x9}
      - {series: 'quorate_parties{job="a/quorate-party"}', values: 4x100}
      - {series: 'quorate_tolerated_faults{job="a/quorate-party"}', values: 1x100}
      - {series: 'quorate_role_members{job="a/quorate-party", role="party"}', values: 4x100}
      - {series: 'quorate_hosted_members{job="a/quorate-party", role="party"}', values: 4x100}
      - {series: 'quorate_parties{job="b/quorate-party"}', values: 31x120}
      - {series: 'quorate_tolerated_faults{job="b/quorate-party"}', values: 10x120}
    alert_rule_test:
      - alertname: QuorateMembersDown
        eval_time: 25m
        exp_alerts:
          - exp_labels: {job: a/quorate-quorum, role: quorum, severity: warning}
            exp_annotations: {summary: 4 quorum members of a/quorate-quorum are down. Each uses up one of the t faults.}
      - alertname: QuorateToleranceExceeded
        eval_time: 90m
        exp_alerts:
          - exp_labels: {job: a/quorate-quorum, severity: critical}
            exp_annotations: {summary: "4 quorum members of a/quorate-quorum are down, which is more than t. Bring them back with their stores."}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 8m, exp_samples: []}
      - {expr: ALERTS, eval_time: 115m, exp_samples: []}

  - name: a log that nobody reads
    interval: 1m
    input_series:
      - {series: 'quorate_dropped_log_lines_total{job="q", instance="a"}', values: 0x4 9x25}
    alert_rule_test:
      - alertname: QuorateLogsDropped
        eval_time: 6m
        exp_alerts:
          - exp_labels: {job: q, instance: a, severity: warning}
            exp_annotations: {summary: a drops log lines. Check whatever reads its standard error.}
      - {alertname: QuorateLogsDropped, eval_time: 20m, exp_alerts: []}

  - name: each trouble raises its own alert, until it ends
    interval: 1m
    input_series:
      - {series: 'quorate_troubles{job="q", instance="store_stalled", cause="store_stalled"}', values: 0x4 1x19 0x5}
      - {series: 'quorate_troubles{job="q", instance="duplicate", cause="duplicate"}', values: 0x4 1x19 0x5}
      - {series: 'quorate_troubles{job="q", instance="isolated", cause="isolated"}', values: 0x4 1x19 0x5}
      - {series: 'quorate_troubles{job="q", instance="delta_mismatch", cause="delta_mismatch"}', values: 0x4 1x19 0x5}
      - {series: 'quorate_troubles{job="q", instance="store_replaced", cause="store_replaced"}', values: 0x4 1x19 0x5}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 28m, exp_samples: []}
    alert_rule_test:
      - {alertname: QuorateStoreStalled, eval_time: 5m, exp_alerts: []}
      - alertname: QuorateStoreStalled
        eval_time: 6m
        exp_alerts:
          - exp_labels: {job: q, instance: store_stalled, severity: critical}
            exp_annotations: {summary: "The disk of store_stalled does not sync, so the process does nothing and counts as down."}
      - {alertname: QuorateDuplicateProcess, eval_time: 4m, exp_alerts: []}
      - alertname: QuorateDuplicateProcess
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: q, severity: critical}
            exp_annotations: {summary: "Two copies of one process of q have run at once. The logs and quorate status name it."}
      - {alertname: QuorateIsolated, eval_time: 6m, exp_alerts: []}
      - alertname: QuorateIsolated
        eval_time: 7m
        exp_alerts:
          - exp_labels: {job: q, instance: isolated, severity: warning}
            exp_annotations: {summary: "isolated reaches no peer. Its log has the cause."}
      - {alertname: QuorateDeltaMismatch, eval_time: 19m, exp_alerts: []}
      - alertname: QuorateDeltaMismatch
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: q, severity: warning}
            exp_annotations: {summary: "Processes of q differ in delta. The logs and quorate status name them."}
      - {alertname: QuorateStoreReplaced, eval_time: 4m, exp_alerts: []}
      - alertname: QuorateStoreReplaced
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: q, instance: store_replaced, severity: warning}
            exp_annotations: {summary: "store_replaced has voted with another store. It counts as faulty in the instances that were open."}

  - name: a log is stalled only where entries wait and it does not grow
    interval: 1m
    input_series:
      - {series: 'quorate_log_waiting_entries{job="q", instance="idle"}', values: 0x30}
      - {series: 'quorate_log_length{job="q", instance="idle"}', values: 5x30}
      - {series: 'quorate_log_waiting_entries{job="q", instance="busy"}', values: 900x30}
      - {series: 'quorate_log_length{job="q", instance="busy"}', values: 0+1000x30}
      - {series: 'quorate_log_waiting_entries{job="q", instance="stuck"}', values: 0x9 3x10 0x9}
      - {series: 'quorate_log_length{job="q", instance="stuck"}', values: 5x20 8x9}
    alert_rule_test:
      - {alertname: QuorateLogStalled, eval_time: 12m, exp_alerts: []}
      - alertname: QuorateLogStalled
        eval_time: 16m
        exp_alerts:
          - exp_labels: {job: q, severity: critical}
            exp_annotations:
              summary: At 1 party processes of q, entries wait and the log does not grow. Check the quorum, the network to it, and delta.
      - {alertname: QuorateLogStalled, eval_time: 22m, exp_alerts: []}

  - name: evidence at one process is enough, and another culprit is another alert
    interval: 1m
    input_series:
      - {series: 'quorate_convicted_members{job="q", instance="a"}', values: 0x4 1x60}
      - {series: 'quorate_convicted_members{job="q", instance="b"}', values: 0x29 1x19 2x15}
    alert_rule_test:
      - {alertname: QuorateDoubleSigning, eval_time: 4m, exp_alerts: []}
      - alertname: QuorateDoubleSigning
        eval_time: 5m
        exp_alerts: &one
          - exp_labels: {job: q, convicted: "1", severity: critical}
            exp_annotations: {summary: "Members of q have signed twice: at least 1. quorate evidence names them, with the proof."}
      - {alertname: QuorateDoubleSigning, eval_time: 45m, exp_alerts: *one}
      - alertname: QuorateDoubleSigning
        eval_time: 50m
        exp_alerts:
          - exp_labels: {job: q, convicted: "2", severity: critical}
            exp_annotations: {summary: "Members of q have signed twice: at least 2. quorate evidence names them, with the proof."}

  - name: a change is stuck only where a process stays between two epochs
    interval: 1m
    input_series:
      - {series: 'quorate_epoch_phase{job="q", instance="member", phase="running"}', values: 1x30}
      - {series: 'quorate_epoch_phase{job="q", instance="removed", phase="handing_over"}', values: 1x30}
      - {series: 'quorate_epoch_phase{job="q", instance="quick", phase="closing"}', values: 0x9 1 0x19}
      - {series: 'quorate_epoch_phase{job="q", instance="stuck", phase="joining"}', values: 0x9 1x9 0x10}
    alert_rule_test:
      - {alertname: QuorateChangeStuck, eval_time: 12m, exp_alerts: []}
      - alertname: QuorateChangeStuck
        eval_time: 16m
        exp_alerts:
          - exp_labels: {job: q, phase: joining, severity: critical}
            exp_annotations:
              summary: 1 processes of q are stuck in a change of members, joining. quorate members status shows which.
      - {alertname: QuorateChangeStuck, eval_time: 22m, exp_alerts: []}
