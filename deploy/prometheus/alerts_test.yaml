# Run with: promtool test rules alerts_test.yaml
rule_files: [alerts.yaml]
tests:
  - name: a server that is down alerts, unless it is disabled or a client
    interval: 1m
    input_series:
      - {series: 'secant_peer_up{instance="dra",peer="down",role="server"}', values: 0x9}
      - {series: 'secant_peer_mode{instance="dra",peer="down",mode="enabled"}', values: 1x9}
      - {series: 'secant_peer_up{instance="dra",peer="disabled",role="server"}', values: 0x9}
      - {series: 'secant_peer_mode{instance="dra",peer="disabled",mode="enabled"}', values: 0x9}
      - {series: 'secant_peer_up{instance="dra",peer="af",role="client"}', values: 0x9}
      - {series: 'secant_peer_mode{instance="dra",peer="af",mode="enabled"}', values: 1x9}
    promql_expr_test:
      - expr: count by (alertname, peer) (ALERTS{alertstate="firing"})
        eval_time: 5m
        exp_samples: [{labels: '{alertname="SecantServerDown",peer="down"}', value: 1}]
  - name: errors alert, and unknown subscribers do not
    interval: 1m
    input_series:
      - {series: 'secant_transactions_total{instance="bad",outcome="success"}', values: 0+90x15}
      - {series: 'secant_transactions_total{instance="bad",outcome="error"}', values: 0+10x15}
      - {series: 'secant_transactions_total{instance="good",outcome="not_found"}', values: 0+90x15}
      - {series: 'secant_transactions_total{instance="good",outcome="error"}', values: 0+1x15}
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 12m
        exp_samples: [{labels: '{alertname="SecantErrors",instance="bad"}', value: 1}]
  - name: one lost audit record alerts
    interval: 1m
    input_series:
      - {series: 'secant_audit_lost_records_total{instance="dra"}', values: 0 0 0 1 1}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 4m
        exp_samples: [{labels: '{alertname="SecantAuditLoss"}', value: 1}]
  - name: dropped notifications and log lines alert, but superseded notifications do not
    interval: 1m
    input_series:
      - {series: 'secant_queue_dropped_total{backend="slow",queue="notifications",cause="full"}', values: 0 0 0 1 1}
      - {series: 'secant_queue_dropped_total{backend="merging",queue="notifications",cause="superseded"}', values: 0 0 0 9 9}
      - {series: 'secant_dropped_log_lines_total{instance="dra"}', values: 0 0 0 1 1}
    promql_expr_test:
      - expr: count by (alertname, backend) (ALERTS{alertstate="firing"})
        eval_time: 4m
        exp_samples:
          - {labels: '{alertname="SecantNotificationsDropped",backend="slow"}', value: 1}
          - {labels: '{alertname="SecantLogLoss"}', value: 1}
  - name: a store alerts once for its trouble, and not for an election
    interval: 1m
    input_series:
      - {series: 'secant_store_state{store="cut",medium="etcd",state="stale"}', values: 1x12}
      - {series: 'secant_store_state{store="cut",medium="etcd",state="ok"}', values: 0x12}
      - {series: 'secant_store_refused_writes_total{store="cut"}', values: 0+5x12}
      - {series: 'secant_store_state{store="gone",medium="etcd",state="unavailable"}', values: 1x12}
      - {series: 'secant_store_state{store="electing",medium="etcd",state="stale"}', values: 0x11 1}
      - {series: 'secant_store_state{store="full",medium="etcd",state="ok"}', values: 1x12}
      - {series: 'secant_store_refused_writes_total{store="full"}', values: 0+5x12}
      - {series: 'secant_store_state{store="disk",medium="file",state="read_only"}', values: 1x12}
      - {series: 'secant_store_fault{store="disk",cause="disk_full"}', values: 1x12}
      - {series: 'secant_store_fault{store="cut",cause="etcd_unreachable"}', values: 1x12}
      - {series: 'secant_store_etcd_size_bytes{store="growing"}', values: 0+50000000x12}
      - {series: 'secant_store_etcd_quota_bytes{store="growing"}', values: 0x12}
      - {series: 'secant_store_etcd_size_bytes{store="filling"}', values: 2000000000x12}
      - {series: 'secant_store_etcd_quota_bytes{store="filling"}', values: 0x12}
      - {series: 'secant_store_etcd_size_bytes{store="roomy"}', values: 2000000000x12}
      - {series: 'secant_store_etcd_quota_bytes{store="roomy"}', values: 8000000000x12}
    promql_expr_test:
      - expr: count by (alertname, store) (ALERTS{alertstate="firing"})
        eval_time: 12m
        exp_samples:
          - {labels: '{alertname="SecantStoreStale",store="cut"}', value: 1}
          - {labels: '{alertname="SecantStoreUnavailable",store="gone"}', value: 1}
          - {labels: '{alertname="SecantStoreRefusesWrites",store="full"}', value: 1}
          - {labels: '{alertname="SecantStoreReadOnly",store="disk"}', value: 1}
          - {labels: '{alertname="SecantEtcdFillingUp",store="growing"}', value: 1}
          - {labels: '{alertname="SecantEtcdNearQuota",store="filling"}', value: 1}
  - name: sessions in doubt alert, and the few of a busy or empty CLF do not
    interval: 1m
    input_series:
      - {series: 'secant_backend_records{backend="cut",kind="clf",dataset="sessions"}', values: 1000x35}
      - {series: 'secant_backend_records{backend="cut",kind="clf",dataset="lines"}', values: 1000x35}
      - {series: 'secant_unconfirmed_sessions{backend="cut"}', values: 100x35}
      - {series: 'secant_expired_sessions{backend="cut"}', values: 20x35}
      - {series: 'secant_unknown_line_sessions{backend="cut"}', values: 1x35}
      - {series: 'secant_session_checks_total{backend="cut",finding="unconfirmed"}', values: 0+7x35}
      - {series: 'secant_late_reports_total{backend="cut",report="bind"}', values: 0+1x35}
      - {series: 'secant_backend_records{backend="busy",kind="clf",dataset="sessions"}', values: 1000x35}
      - {series: 'secant_unconfirmed_sessions{backend="busy"}', values: 3x35}
      - {series: 'secant_expired_sessions{backend="busy"}', values: 2x35}
      - {series: 'secant_unknown_line_sessions{backend="busy"}', values: 0x30 1x4}
      - {series: 'secant_session_checks_total{backend="busy",finding="confirmed"}', values: 0+50x35}
      - {series: 'secant_late_reports_total{backend="busy",report="unbind"}', values: 0x32 1x2}
      - {series: 'secant_backend_records{backend="empty",kind="clf",dataset="sessions"}', values: 0x35}
      - {series: 'secant_unconfirmed_sessions{backend="empty"}', values: 0x35}
    promql_expr_test:
      - expr: count by (alertname, backend) (ALERTS{alertstate="firing"})
        eval_time: 35m
        exp_samples:
          - {labels: '{alertname="SecantSessionsUnconfirmed",backend="cut"}', value: 1}
          - {labels: '{alertname="SecantSessionsExpired",backend="cut"}', value: 1}
          - {labels: '{alertname="SecantSessionsOnNoLine",backend="cut"}', value: 1}
          - {labels: '{alertname="SecantChecksFailing",backend="cut"}', value: 1}
          - {labels: '{alertname="SecantLateReports",backend="cut"}', value: 1}
  - name: a damaged or silent source alerts, and a file that seldom changes does not
    interval: 1m
    input_series:
      - {series: 'secant_source_state{source="kea",file="gone",state="faulty"}', values: 1x200}
      - {series: 'secant_source_state{source="kea",file="locked",state="unread"}', values: 1x200}
      - {series: 'secant_source_last_news_timestamp_seconds{source="kea",file="locked"}', values: 0x200}
      - {series: 'secant_source_state{source="kea",file="good",state="ok"}', values: 1x200}
      - {series: 'secant_source_state{source="kea",file="good",state="faulty"}', values: 0x199 1}
      - {series: 'secant_source_last_news_timestamp_seconds{source="kea",file="good"}', values: 1+60x200}
      - {series: 'secant_source_records{source="kea",file="good"}', values: 1000x200}
      - {series: 'secant_source_skipped_rows{source="kea",file="good"}', values: 1x200}
      - {series: 'secant_source_records{source="kea",file="garbled"}', values: 0x200}
      - {series: 'secant_source_skipped_rows{source="kea",file="garbled"}', values: 50x200}
      - {series: 'secant_source_last_news_timestamp_seconds{source="kea",file="silent"}', values: 1x200}
      - {series: 'secant_source_last_news_timestamp_seconds{source="lines",file="old"}', values: 1x200}
    promql_expr_test:
      - expr: count by (alertname, file) (ALERTS{alertstate="firing"})
        eval_time: 200m
        exp_samples:
          - {labels: '{alertname="SecantSourceFaulty",file="gone"}', value: 1}
          - {labels: '{alertname="SecantSourceFaulty",file="locked"}', value: 1}
          - {labels: '{alertname="SecantSourceSkipsRows",file="garbled"}', value: 1}
          - {labels: '{alertname="SecantSourceSilent",file="silent"}', value: 1}
