rule_files: [../../../docs/monitoring/alerts.yml]
tests:
  - name: DPaxosLeadersUnstable fires for leaders that keep falling, but not one large failover
    interval: 1m
    input_series:
      - series: dpaxos_leaderships_lost_total{job="dpaxos",cluster="c",zone="a",instance="a1",reason="deposed"}
        values: 0+1x30
      - series: dpaxos_leaderships_lost_total{job="dpaxos",cluster="c",zone="b",instance="b1",reason="deposed"}
        values: 0 5000x30
    alert_rule_test:
      - { alertname: DPaxosLeadersUnstable, eval_time: 14m, exp_alerts: [] }
      - alertname: DPaxosLeadersUnstable
        eval_time: 17m
        exp_alerts:
          - exp_labels: { severity: warning, cluster: c, zone: a }
            exp_annotations:
              summary: Leaders in a keep losing their partitions.
              runbook_url: docs/alerts.md#dpaxosleadersunstable

  - name: DPaxosMovesFailing fires for moves that keep failing, but not one
    interval: 1m
    input_series:
      - series: dpaxos_moves_failed_total{job="dpaxos",cluster="c",zone="a",instance="a1"}
        values: 0+1x30
      - series: dpaxos_moves_failed_total{job="dpaxos",cluster="c",zone="b",instance="b1"}
        values: 0 1x30
    alert_rule_test:
      - { alertname: DPaxosMovesFailing, eval_time: 14m, exp_alerts: [] }
      - alertname: DPaxosMovesFailing
        eval_time: 17m
        exp_alerts:
          - exp_labels: { severity: warning, cluster: c, zone: a }
            exp_annotations:
              summary: Moves of partitions led in a keep failing.
              runbook_url: docs/alerts.md#dpaxosmovesfailing

  - name: DPaxosIntentsUncollected fires for old intents that stay, but not those that come and go
    interval: 1m
    input_series:
      - series: dpaxos_partitions_with_old_intents{job="dpaxos",cluster="c",zone="a",instance="a1"}
        values: 2x30
      - series: dpaxos_intent_collections_total{job="dpaxos",cluster="c",zone="a",instance="a1"}
        values: 7x30
      - series: dpaxos_partitions_with_old_intents{job="dpaxos",cluster="c",zone="a",instance="a2"}
        values: 2x30
      - series: dpaxos_intent_collections_total{job="dpaxos",cluster="c",zone="a",instance="a2"}
        values: 0+9x30
    alert_rule_test:
      - { alertname: DPaxosIntentsUncollected, eval_time: 14m, exp_alerts: [] }
      - alertname: DPaxosIntentsUncollected
        eval_time: 17m
        exp_alerts:
          - exp_labels: { severity: warning, job: dpaxos, cluster: c, zone: a, instance: a1 }
            exp_annotations:
              summary: a1 leads partitions whose old intents it cannot collect.
              runbook_url: docs/alerts.md#dpaxosintentsuncollected

  - name: DPaxosReplicaLagging fires for a copy that stays behind, but not one that catches up
    interval: 1m
    input_series:
      - series: dpaxos_replication_lag_slots{job="dpaxos",cluster="c",zone="a",instance="a1"}
        values: 5000x30
      - series: dpaxos_replication_lag_slots{job="dpaxos",cluster="c",zone="a",instance="a2"}
        values: 5000-500x10
    alert_rule_test:
      - { alertname: DPaxosReplicaLagging, eval_time: 9m, exp_alerts: [] }
      - alertname: DPaxosReplicaLagging
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: warning, job: dpaxos, cluster: c, zone: a, instance: a1 }
            exp_annotations:
              summary: A copy of a partition that a1 leads is over 1,000 slots behind.
              runbook_url: docs/alerts.md#dpaxosreplicalagging

  - name: DPaxosFeedLagging fires for a feed that stays behind, but not one that catches up
    interval: 1m
    input_series:
      - series: dpaxos_feed_lag_seconds{job="dpaxos",cluster="c",zone="a",instance="a1",feed="search"}
        values: 360+60x30
      - series: dpaxos_feed_lag_seconds{job="dpaxos",cluster="c",zone="a",instance="a1",feed="cache"}
        values: 600-60x10
    alert_rule_test:
      - { alertname: DPaxosFeedLagging, eval_time: 9m, exp_alerts: [] }
      - alertname: DPaxosFeedLagging
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: warning, job: dpaxos, cluster: c, zone: a, instance: a1, feed: search }
            exp_annotations:
              summary: The feed search is over 5 minutes behind at a1.
              runbook_url: docs/alerts.md#dpaxosfeedlagging

  - name: DPaxosMessagesDropped fires for messages that cannot be read, but not a stranger's
    interval: 1m
    input_series:
      - series: dpaxos_messages_dropped_total{job="dpaxos",cluster="c",zone="a",instance="a1",reason="newer_format"}
        values: 0+5x30
      - series: dpaxos_messages_dropped_total{job="dpaxos",cluster="c",zone="a",instance="a2",reason="misaddressed"}
        values: 0+5x30
    alert_rule_test:
      - { alertname: DPaxosMessagesDropped, eval_time: 9m, exp_alerts: [] }
      - alertname: DPaxosMessagesDropped
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: warning, job: dpaxos, cluster: c, zone: a, instance: a1, reason: newer_format }
            exp_annotations:
              summary: a1 keeps dropping messages as newer_format.
              runbook_url: docs/alerts.md#dpaxosmessagesdropped

  - name: DPaxosClockOffset fires for a clock that is ahead or behind, but not by a quarter of a second
    interval: 1m
    input_series:
      - series: dpaxos_time_seconds{job="dpaxos",cluster="c",zone="a",instance="a1"}
        values: 30+60x30
      - series: dpaxos_time_seconds{job="dpaxos",cluster="c",zone="a",instance="a2"}
        values: -30+60x30
      - series: dpaxos_time_seconds{job="dpaxos",cluster="c",zone="a",instance="a3"}
        values: 0.25+60x30
    alert_rule_test:
      - { alertname: DPaxosClockOffset, eval_time: 9m, exp_alerts: [] }
      - alertname: DPaxosClockOffset
        eval_time: 11m
        exp_alerts:
          - exp_labels: { severity: warning, job: dpaxos, cluster: c, zone: a, instance: a1 }
            exp_annotations:
              summary: The clock of a1 is over 0.5 s from Prometheus's.
              runbook_url: docs/alerts.md#dpaxosclockoffset
          - exp_labels: { severity: warning, job: dpaxos, cluster: c, zone: a, instance: a2 }
            exp_annotations:
              summary: The clock of a2 is over 0.5 s from Prometheus's.
              runbook_url: docs/alerts.md#dpaxosclockoffset

  - name: DPaxosMixedVersions fires for an upgrade that is left half done, but not nodes that agree
    interval: 1m
    input_series:
      - series: dpaxos_build_info{job="dpaxos",cluster="c",zone="a",instance="a1",version="1.0.0"}
        values: 1x300
      - series: dpaxos_build_info{job="dpaxos",cluster="c",zone="a",instance="a2",version="1.0.0"}
        values: 1x129 stale
      - series: dpaxos_build_info{job="dpaxos",cluster="c",zone="a",instance="a2",version="1.1.0"}
        values: _x130 1x170
    alert_rule_test:
      - { alertname: DPaxosMixedVersions, eval_time: 125m, exp_alerts: [] }
      - alertname: DPaxosMixedVersions
        eval_time: 255m
        exp_alerts:
          - exp_labels: { severity: warning, cluster: c }
            exp_annotations:
              summary: The nodes have run different versions for two hours.
              runbook_url: docs/alerts.md#dpaxosmixedversions
