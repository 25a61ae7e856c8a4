rule_files: [../../../docs/monitoring/alerts.yml]
tests:
  - name: DPaxosRequestsFailing fires for a tenth of the requests, but not a hundredth or an idle node
    interval: 1m
    input_series:
      - series: dpaxos_requests_total{job="dpaxos",cluster="c",zone="a",instance="a1",request="write",answer="txn"}
        values: 0+900x30
      - series: dpaxos_requests_total{job="dpaxos",cluster="c",zone="a",instance="a1",request="write",answer="unavailable"}
        values: 0+100x30
      - series: dpaxos_requests_total{job="dpaxos",cluster="c",zone="a",instance="a2",request="write",answer="txn"}
        values: 0+990x30
      - series: dpaxos_requests_total{job="dpaxos",cluster="c",zone="a",instance="a2",request="write",answer="unavailable"}
        values: 0+10x30
      - series: dpaxos_requests_total{job="dpaxos",cluster="c",zone="a",instance="a3",request="write",answer="txn"}
        values: 0x30
      - series: dpaxos_requests_total{job="dpaxos",cluster="c",zone="a",instance="a3",request="write",answer="unavailable"}
        values: 0x30
    alert_rule_test:
      - { alertname: DPaxosRequestsFailing, eval_time: 4m, exp_alerts: [] }
      - alertname: DPaxosRequestsFailing
        eval_time: 8m
        exp_alerts:
          - exp_labels: { severity: critical, cluster: c, zone: a, instance: a1 }
            exp_annotations:
              summary: a1 answers over 5% of its requests with "unavailable".
              runbook_url: docs/alerts.md#dpaxosrequestsfailing

  - name: DPaxosOverloaded fires for a tenth of the requests, but not a hundredth or an idle node
    interval: 1m
    input_series:
      - series: dpaxos_requests_total{job="dpaxos",cluster="c",zone="a",instance="a1",request="write",answer="txn"}
        values: 0+900x30
      - series: dpaxos_requests_total{job="dpaxos",cluster="c",zone="a",instance="a1",request="write",answer="overloaded"}
        values: 0+100x30
      - series: dpaxos_requests_total{job="dpaxos",cluster="c",zone="a",instance="a2",request="write",answer="txn"}
        values: 0+990x30
      - series: dpaxos_requests_total{job="dpaxos",cluster="c",zone="a",instance="a2",request="write",answer="overloaded"}
        values: 0+10x30
      - series: dpaxos_requests_total{job="dpaxos",cluster="c",zone="a",instance="a3",request="write",answer="txn"}
        values: 0x30
      - series: dpaxos_requests_total{job="dpaxos",cluster="c",zone="a",instance="a3",request="write",answer="overloaded"}
        values: 0x30
    alert_rule_test:
      - { alertname: DPaxosOverloaded, eval_time: 4m, exp_alerts: [] }
      - alertname: DPaxosOverloaded
        eval_time: 8m
        exp_alerts:
          - exp_labels: { severity: warning, cluster: c, zone: a, instance: a1 }
            exp_annotations:
              summary: a1 tells over 5% of its requests to wait.
              runbook_url: docs/alerts.md#dpaxosoverloaded

  - name: DPaxosWritesSlow fires for slow writes, but not quick ones
    interval: 1m
    input_series:
      - series: dpaxos_write_duration_seconds_bucket{job="dpaxos",cluster="c",zone="a",instance="a1",le="1"}
        values: 0+0x30
      - series: dpaxos_write_duration_seconds_bucket{job="dpaxos",cluster="c",zone="a",instance="a1",le="2.5"}
        values: 0+600x30
      - series: dpaxos_write_duration_seconds_bucket{job="dpaxos",cluster="c",zone="a",instance="a1",le="+Inf"}
        values: 0+600x30
      - series: dpaxos_write_duration_seconds_bucket{job="dpaxos",cluster="c",zone="a",instance="a2",le="1"}
        values: 0+600x30
      - series: dpaxos_write_duration_seconds_bucket{job="dpaxos",cluster="c",zone="a",instance="a2",le="2.5"}
        values: 0+600x30
      - series: dpaxos_write_duration_seconds_bucket{job="dpaxos",cluster="c",zone="a",instance="a2",le="+Inf"}
        values: 0+600x30
    alert_rule_test:
      - { alertname: DPaxosWritesSlow, eval_time: 9m, exp_alerts: [] }
      - alertname: DPaxosWritesSlow
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, cluster: c, zone: a, instance: a1 }
            exp_annotations:
              summary: Over 1% of the writes at a1 take more than a second.
              runbook_url: docs/alerts.md#dpaxoswritesslow
