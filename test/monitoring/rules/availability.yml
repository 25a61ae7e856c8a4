rule_files: [../../../docs/monitoring/alerts.yml]
tests:
  - name: DPaxosNodeDown fires for a node that stays down, but not one that restarts
    interval: 1m
    input_series:
      - series: up{job="dpaxos",cluster="c",zone="a",instance="a1"}
        values: 1 0x10
      - series: up{job="dpaxos",cluster="c",zone="a",instance="a2"}
        values: 1 1 0 1x10
    alert_rule_test:
      - { alertname: DPaxosNodeDown, eval_time: 2m, exp_alerts: [] }
      - alertname: DPaxosNodeDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: warning, job: dpaxos, cluster: c, zone: a, instance: a1 }
            exp_annotations:
              summary: a1 does not answer scrapes.
              runbook_url: docs/alerts.md#dpaxosnodedown

  - name: DPaxosNodeNotReady fires for a node that does not serve, unless its disk is the cause
    interval: 1m
    input_series:
      - series: dpaxos_ready{job="dpaxos",cluster="c",zone="a",instance="a1"}
        values: 1 0x10
      - series: dpaxos_ready{job="dpaxos",cluster="c",zone="a",instance="a2"}
        values: 0x10
      - series: dpaxos_ready{job="dpaxos",cluster="c",zone="a",instance="a3"}
        values: 1x10
      - series: dpaxos_node_state{job="dpaxos",cluster="c",zone="a",instance="a1",state="disk-failed"}
        values: 0x10
      - series: dpaxos_node_state{job="dpaxos",cluster="c",zone="a",instance="a2",state="disk-failed"}
        values: 1x10
    alert_rule_test:
      - { alertname: DPaxosNodeNotReady, eval_time: 2m, exp_alerts: [] }
      - alertname: DPaxosNodeNotReady
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: warning, job: dpaxos, cluster: c, zone: a, instance: a1 }
            exp_annotations:
              summary: a1 runs but does not serve.
              runbook_url: docs/alerts.md#dpaxosnodenotready

  - name: DPaxosZoneQuorumLost fires for one node down and another not ready, but not one down alone
    interval: 1m
    input_series:
      - series: up{job="dpaxos",cluster="c",zone="a",instance="a1"}
        values: 0x10
      - series: up{job="dpaxos",cluster="c",zone="a",instance="a2"}
        values: 1x10
      - series: up{job="dpaxos",cluster="c",zone="a",instance="a3"}
        values: 1x10
      - series: dpaxos_ready{job="dpaxos",cluster="c",zone="a",instance="a2"}
        values: 1x4 0x5
      - series: dpaxos_ready{job="dpaxos",cluster="c",zone="a",instance="a3"}
        values: 1x10
    alert_rule_test:
      - { alertname: DPaxosZoneQuorumLost, eval_time: 4m, exp_alerts: [] }
      - alertname: DPaxosZoneQuorumLost
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: critical, cluster: c, zone: a }
            exp_annotations:
              summary: No majority of the nodes of zone a serves.
              runbook_url: docs/alerts.md#dpaxoszonequorumlost

  - name: DPaxosLinkDown fires for a live peer that is missed, but not a dead one
    interval: 1m
    input_series:
      - series: up{job="dpaxos",cluster="c",zone="a",instance="a1"}
        values: 1x10
      - series: dpaxos_ready{job="dpaxos",cluster="c",zone="a",instance="a1"}
        values: 1x10
      - series: up{job="dpaxos",cluster="c",zone="b",instance="b1"}
        values: 0x10
      - series: up{job="dpaxos",cluster="c",zone="b",instance="b2"}
        values: 1x10
      - series: dpaxos_ready{job="dpaxos",cluster="c",zone="b",instance="b2"}
        values: 1x10
      - series: dpaxos_peers_down{job="dpaxos",cluster="c",zone="a",instance="a1",peer_zone="b"}
        values: 1x4 2x5
    alert_rule_test:
      - { alertname: DPaxosLinkDown, eval_time: 4m, exp_alerts: [] }
      - alertname: DPaxosLinkDown
        eval_time: 7m
        exp_alerts:
          - exp_labels: { severity: warning, cluster: c, zone: a, peer_zone: b }
            exp_annotations:
              summary: Nodes in a are out of touch with live nodes in b.
              runbook_url: docs/alerts.md#dpaxoslinkdown

  - name: DPaxosDirectoryUnavailable fires for a directory that no node reaches, but not while one does
    interval: 1m
    input_series:
      - series: dpaxos_directory_reachable{job="dpaxos",cluster="c",zone="a",instance="a1"}
        values: 0x10
      - series: dpaxos_directory_reachable{job="dpaxos",cluster="c",zone="a",instance="a2"}
        values: 1x4 0x5
    alert_rule_test:
      - { alertname: DPaxosDirectoryUnavailable, eval_time: 4m, exp_alerts: [] }
      - alertname: DPaxosDirectoryUnavailable
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: critical, cluster: c }
            exp_annotations:
              summary: No node reaches a quorum of the directory, so no partition can be created.
              runbook_url: docs/alerts.md#dpaxosdirectoryunavailable

  - name: DPaxosNotScraped fires for targets that have vanished
    interval: 1m
    input_series:
      - series: up{job="dpaxos",cluster="c",zone="a",instance="a1"}
        values: 1x9 stale
    alert_rule_test:
      - { alertname: DPaxosNotScraped, eval_time: 9m, exp_alerts: [] }
      - alertname: DPaxosNotScraped
        eval_time: 16m
        exp_alerts:
          - exp_labels: { severity: warning, job: dpaxos }
            exp_annotations:
              summary: Prometheus has no dpaxos targets, so no other alert can fire.
              runbook_url: docs/alerts.md#dpaxosnotscraped

  - name: DPaxosCertificateEnding fires once for the nodes that share a certificate, and later for that of HTTP
    interval: 1m
    input_series:
      - series: dpaxos_certificate_end_seconds{cluster="c",zone="a",instance="a1",certificate="nats"}
        values: 2592300x10
      - series: dpaxos_certificate_end_seconds{cluster="c",zone="a",instance="a2",certificate="nats"}
        values: 2592300x10
      - series: dpaxos_certificate_end_seconds{cluster="c",zone="a",instance="a1",certificate="http"}
        values: 2592300x10
    alert_rule_test:
      - { alertname: DPaxosCertificateEnding, eval_time: 4m, exp_alerts: [] }
      - alertname: DPaxosCertificateEnding
        eval_time: 7m
        exp_alerts:
          - exp_labels: { severity: warning, cluster: c, certificate: nats }
            exp_annotations:
              summary: A certificate of the kind nats ends soon.
              runbook_url: docs/alerts.md#dpaxoscertificateending
