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
          - {labels: '{alertname="SecantEtcdNearQuota",store="filling"}', value: 1}
