# Alert rules for Secant. Name this file under rule_files, and scrape the admin port as the job "secant".
groups:
  - name: secant
    rules:
      - alert: SecantDown
        expr: up{job="secant"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer scrapes"
      - alert: SecantNotReady
        expr: secant_ready == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is not ready for traffic"
      - alert: SecantServerDown
        # A peer that the operator drained or disabled is meant to be away.
        expr: secant_peer_up{role="server"} == 0 and ignoring (role, mode) secant_peer_mode{mode="enabled"} > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no open link to {{ $labels.peer }}"
          description: "`secant status` gives the last cause of closing."
      - alert: SecantServerFlapping
        expr: changes(secant_peer_up{role="server"}[15m]) > 5
        labels: {severity: warning}
        annotations:
          summary: "The link from {{ $labels.instance }} to {{ $labels.peer }} keeps closing"
      - alert: SecantErrors
        expr: >-
          sum by (job, instance) (rate(secant_transactions_total{outcome="error"}[5m]))
          / sum by (job, instance) (rate(secant_transactions_total[5m])) > 0.05
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} answers {{ $value | humanizePercentage }} of requests with an error"
          description: "secant_answers_sent_total has the result codes. `secant trace --result CODE` shows the requests."
      - alert: SecantSlow
        expr: histogram_quantile(0.99, sum by (job, instance, le) (rate(secant_request_duration_seconds_bucket[5m]))) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "One request in a hundred takes over a second at {{ $labels.instance }}"
      - alert: SecantTimeouts
        expr: rate(secant_timeouts_total[2m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.peer }} leaves requests from {{ $labels.instance }} unanswered"
      - alert: SecantShedding
        expr: rate(secant_shed_requests_total[2m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps requests from {{ $labels.peer }}: {{ $labels.cause }}"
      - alert: SecantNotificationsStuck
        expr: min_over_time(secant_backend_records{dataset="notifications"}[10m]) > 100
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.backend }} has over 100 notifications that it has not delivered"
      - alert: SecantNotificationsDropped
        expr: increase(secant_queue_dropped_total{queue="notifications",cause="full"}[10m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.backend }} drops notifications, since a recipient is too slow"
          description: "The log names the recipient. It should query its sessions again once it has caught up."
      - alert: SecantSessionsUnconfirmed
        # A busy CLF always has a few that have just become due.
        expr: secant_unconfirmed_sessions / ignoring (kind, dataset) secant_backend_records{dataset="sessions"} > 0.05
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the sessions of {{ $labels.backend }} are unconfirmed, and may be wrong"
          description: "`secant records list sessions state=unconfirmed` shows them, each with its NACF."
      - alert: SecantSessionsExpired
        expr: secant_expired_sessions / ignoring (kind, dataset) secant_backend_records{dataset="sessions"} > 0.01
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the sessions of {{ $labels.backend }} have expired, and are not located"
          description: "Their NACF has neither renewed nor ended them. `secant records list sessions state=expired` shows them."
      - alert: SecantSessionsOnNoLine
        expr: secant_unknown_line_sessions > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.backend }} has {{ $value }} sessions on no known line, so with no location"
      - alert: SecantChecksFailing
        expr: rate(secant_session_checks_total{finding="unconfirmed"}[2m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.backend }} at {{ $labels.instance }} cannot check sessions with a NACF"
          description: "The NACF is unreachable, has a faulty source, or lacks this CLF in its `clfs`."
      - alert: SecantLateReports
        expr: rate(secant_late_reports_total[5m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.backend }} keeps refusing {{ $labels.report }}s that are about earlier sessions"
          description: "Two NACFs may claim the same addresses, or their clocks may differ."
      - alert: SecantSourceFaulty
        expr: secant_source_state{state!="ok"} == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The source {{ $labels.source }} of {{ $labels.owner }} at {{ $labels.instance }} is {{ $labels.state }}"
          description: "`secant status` gives the cause. The file is {{ $labels.file }}."
      - alert: SecantSourceSkipsRows
        expr: secant_source_skipped_rows > 0.01 * secant_source_records
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.owner }} at {{ $labels.instance }} has skipped {{ $value }} rows of {{ $labels.file }}"
      - alert: SecantSourceSilent
        # Kea writes a row at each renewal, so this time must be above that of your leases.
        expr: time() - (secant_source_last_news_timestamp_seconds{source="kea"} > 0) > 3 * 3600
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.owner }} has had no news from {{ $labels.file }} for {{ $value | humanizeDuration }}"
          description: "Kea may have stopped, or may write to another file."
      - alert: SecantStoreStale
        # An election in etcd is over well within this.
        expr: secant_store_state{state="stale"} == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has lost etcd: {{ $labels.store }} takes no writes, and serves its last copy"
          description: "A backend's queries fail too once `etcd.stale_reads` has passed. `secant status` gives the cause."
      - alert: SecantStoreUnavailable
        expr: secant_store_state{state="unavailable"} == 1
        for: 15s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has lost etcd: the store of {{ $labels.store }} is unavailable"
          description: "A backend fails every request. Tables route by their last rows, if they have read any. `secant status` gives the cause."
      - alert: SecantStoreReadOnly
        expr: secant_store_fault and ignoring (cause, medium, state) secant_store_state{state="read_only"} == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "The store of {{ $labels.store }} at {{ $labels.instance }} takes no writes: {{ $labels.cause }}"
          description: "Queries go on. Make room on the disk, or in etcd. `secant status` gives the whole error."
      - alert: SecantStoreRefusesWrites
        expr: rate(secant_store_refused_writes_total[2m]) > 0 and ignoring (medium, state) secant_store_state{state="ok"} == 1
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "The store of {{ $labels.store }} at {{ $labels.instance }} fails some writes"
          description: "Its disk, or etcd, may be nearly full. The log gives the cause."
      - alert: SecantEtcdFillingUp
        expr: >-
          predict_linear(secant_store_etcd_size_bytes[10m], 3600)
          > (secant_store_etcd_quota_bytes > 0 or secant_store_etcd_quota_bytes + 2147483648)
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "At its present growth, the etcd of {{ $labels.store }} reaches its space quota within an hour"
          description: "Start etcd with `--auto-compaction-retention`, or shorten that time."
      - alert: SecantEtcdNearQuota
        # Before 3.6 etcd does not tell its quota, and its default of 2 GiB is assumed.
        expr: >-
          secant_store_etcd_size_bytes
          / (secant_store_etcd_quota_bytes > 0 or secant_store_etcd_quota_bytes + 2147483648) > 0.8
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The etcd of {{ $labels.store }} has used {{ $value | humanizePercentage }} of its space quota"
          description: "At the quota it refuses writes. Compact and defragment it, or raise the quota."
      - alert: SecantTableEmptied
        expr: secant_table_rows == 0 and max_over_time(secant_table_rows[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The table {{ $labels.table }} at {{ $labels.instance }} has lost all its rows"
      - alert: SecantReloadFailed
        expr: secant_last_reload_successful == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused its configuration, and runs on the one before"
          description: "A restart may fail. `secant reload` prints why."
      - alert: SecantAuditLoss
        expr: increase(secant_audit_lost_records_total[10m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "The audit log of {{ $labels.instance }} is losing records"
      - alert: SecantLogLoss
        expr: increase(secant_dropped_log_lines_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} drops log lines, since its output does not take them"
      - alert: SecantFileLimit
        expr: secant_process_open_fds / secant_process_max_fds > 0.8
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is near its limit of open files"
