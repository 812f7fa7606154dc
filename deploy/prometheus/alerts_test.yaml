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
