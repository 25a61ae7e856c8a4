rule_files: [../../../docs/monitoring/alerts.yml]
tests:
  - name: DPaxosDiskFailed fires for a disk that stays failed, but not one that stalls once
    interval: 1m
    input_series:
      - series: dpaxos_node_state{job="dpaxos",cluster="c",zone="a",instance="a1",state="disk-failed"}
        values: 0 1x10
      - series: dpaxos_node_state{job="dpaxos",cluster="c",zone="a",instance="a2",state="disk-failed"}
        values: 0 0 1 0x10
    alert_rule_test:
      - { alertname: DPaxosDiskFailed, eval_time: 1m, exp_alerts: [] }
      - alertname: DPaxosDiskFailed
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: critical, job: dpaxos, cluster: c, zone: a, instance: a1, state: disk-failed }
            exp_annotations:
              summary: a1 cannot write to its disk.
              runbook_url: docs/alerts.md#dpaxosdiskfailed

  - name: DPaxosDiskFillingUp fires for a disk that is nearly full or fills fast, but not one that is steady or roomy
    interval: 1m
    input_series:
      - series: dpaxos_disk_free_bytes{job="dpaxos",cluster="c",zone="a",instance="a1"}
        values: 90x30
      - series: dpaxos_disk_size_bytes{job="dpaxos",cluster="c",zone="a",instance="a1"}
        values: 1000x30
      - series: dpaxos_disk_free_bytes{job="dpaxos",cluster="c",zone="a",instance="a2"}
        values: 390-5x30
      - series: dpaxos_disk_size_bytes{job="dpaxos",cluster="c",zone="a",instance="a2"}
        values: 1000x30
      - series: dpaxos_disk_free_bytes{job="dpaxos",cluster="c",zone="a",instance="a3"}
        values: 200x30
      - series: dpaxos_disk_size_bytes{job="dpaxos",cluster="c",zone="a",instance="a3"}
        values: 1000x30
      - series: dpaxos_disk_free_bytes{job="dpaxos",cluster="c",zone="a",instance="a4"}
        values: 900-5x30
      - series: dpaxos_disk_size_bytes{job="dpaxos",cluster="c",zone="a",instance="a4"}
        values: 1000x30
    alert_rule_test:
      - { alertname: DPaxosDiskFillingUp, eval_time: 9m, exp_alerts: [] }
      - alertname: DPaxosDiskFillingUp
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, job: dpaxos, cluster: c, zone: a, instance: a1 }
            exp_annotations:
              summary: The disk of a1 is nearly full, or will be full within four hours.
              runbook_url: docs/alerts.md#dpaxosdiskfillingup
          - exp_labels: { severity: warning, job: dpaxos, cluster: c, zone: a, instance: a2 }
            exp_annotations:
              summary: The disk of a2 is nearly full, or will be full within four hours.
              runbook_url: docs/alerts.md#dpaxosdiskfillingup

  - name: DPaxosDiskSlow fires for slow syncs, but not quick ones
    interval: 1m
    input_series:
      - series: dpaxos_sync_duration_seconds_bucket{job="dpaxos",cluster="c",zone="a",instance="a1",le="0.25"}
        values: 0+0x30
      - series: dpaxos_sync_duration_seconds_bucket{job="dpaxos",cluster="c",zone="a",instance="a1",le="0.5"}
        values: 0+600x30
      - series: dpaxos_sync_duration_seconds_bucket{job="dpaxos",cluster="c",zone="a",instance="a1",le="+Inf"}
        values: 0+600x30
      - series: dpaxos_sync_duration_seconds_bucket{job="dpaxos",cluster="c",zone="a",instance="a2",le="0.25"}
        values: 0+600x30
      - series: dpaxos_sync_duration_seconds_bucket{job="dpaxos",cluster="c",zone="a",instance="a2",le="0.5"}
        values: 0+600x30
      - series: dpaxos_sync_duration_seconds_bucket{job="dpaxos",cluster="c",zone="a",instance="a2",le="+Inf"}
        values: 0+600x30
    alert_rule_test:
      - { alertname: DPaxosDiskSlow, eval_time: 9m, exp_alerts: [] }
      - alertname: DPaxosDiskSlow
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, cluster: c, zone: a, instance: a1 }
            exp_annotations:
              summary: Over 1% of the syncs of a1 take more than 250 ms.
              runbook_url: docs/alerts.md#dpaxosdiskslow

  - name: DPaxosDataDamaged fires for any damage, but not a commit that failed
    interval: 1m
    input_series:
      - series: dpaxos_damage_found_total{job="dpaxos",cluster="c",zone="a",instance="a1",part="copy"}
        values: 0x4 1x5
      - series: dpaxos_disk_faults_total{job="dpaxos",cluster="c",zone="a",instance="a2",kind="record_repaired"}
        values: 0x4 1x5
      - series: dpaxos_partitions_damaged{job="dpaxos",cluster="c",zone="a",instance="a3"}
        values: 0x4 1x5
      - series: dpaxos_disk_faults_total{job="dpaxos",cluster="c",zone="a",instance="a4",kind="commit_failed"}
        values: 0x4 1x5
    alert_rule_test:
      - { alertname: DPaxosDataDamaged, eval_time: 4m, exp_alerts: [] }
      - alertname: DPaxosDataDamaged
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: critical, cluster: c, zone: a, instance: a1 }
            exp_annotations:
              summary: a1 has found damaged data on its disk.
              runbook_url: docs/alerts.md#dpaxosdatadamaged
          - exp_labels: { severity: critical, cluster: c, zone: a, instance: a2 }
            exp_annotations:
              summary: a2 has found damaged data on its disk.
              runbook_url: docs/alerts.md#dpaxosdatadamaged
          - exp_labels: { severity: critical, cluster: c, zone: a, instance: a3 }
            exp_annotations:
              summary: a3 has found damaged data on its disk.
              runbook_url: docs/alerts.md#dpaxosdatadamaged

  - name: DPaxosPartitionStopped fires at once
    interval: 1m
    input_series:
      - series: dpaxos_partitions_stopped{cluster="c",zone="a",instance="a1"}
        values: 0x4 1x5
    alert_rule_test:
      - { alertname: DPaxosPartitionStopped, eval_time: 4m, exp_alerts: [] }
      - alertname: DPaxosPartitionStopped
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: critical, cluster: c, zone: a, instance: a1 }
            exp_annotations:
              summary: a1 has stopped its part in a partition.
              runbook_url: docs/alerts.md#dpaxospartitionstopped

  - name: DPaxosTransactionStuck fires for a transaction that is over a minute old
    interval: 1m
    input_series:
      - series: dpaxos_stuck_transaction_age_seconds{cluster="c",zone="a",instance="a1",transaction="k3/7",partition="bob",waits_for="alice"}
        values: 15+60x5
    alert_rule_test:
      - { alertname: DPaxosTransactionStuck, eval_time: 30s, exp_alerts: [] }
      - alertname: DPaxosTransactionStuck
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: warning, cluster: c, transaction: k3/7, partition: bob, waits_for: alice }
            exp_annotations:
              summary: Transaction k3/7 in bob waits for alice.
              runbook_url: docs/alerts.md#dpaxostransactionstuck

  - name: DPaxosCloneRefused fires once, however many nodes hear the clone
    interval: 1m
    input_series:
      - series: dpaxos_refused_processes{cluster="c",zone="a",instance="a1"}
        values: 0x4 1x5
      - series: dpaxos_refused_processes{cluster="c",zone="a",instance="a2"}
        values: 0x4 1x5
    alert_rule_test:
      - { alertname: DPaxosCloneRefused, eval_time: 4m, exp_alerts: [] }
      - alertname: DPaxosCloneRefused
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: critical, cluster: c }
            exp_annotations:
              summary: A process runs on a clone or an old copy of a node's data directory.
              runbook_url: docs/alerts.md#dpaxosclonerefused
