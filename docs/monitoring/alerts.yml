# These rules require the job name "dpaxos", and the labels cluster and zone on every target, as in prometheus.yml.
# docs/alerts.md says what to do about each alert.
groups:
  - name: dpaxos-availability
    rules:
      - alert: DPaxosNodeDown
        expr: up{job="dpaxos"} == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} does not answer scrapes."
          runbook_url: docs/alerts.md#dpaxosnodedown

      - alert: DPaxosNodeNotReady
        expr: dpaxos_ready == 0 unless ignoring (state) dpaxos_node_state{state="disk-failed"} == 1
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} runs but does not serve."
          runbook_url: docs/alerts.md#dpaxosnodenotready

      # A node that cannot be scraped has no dpaxos_ready, and counts as 0.
      - alert: DPaxosZoneQuorumLost
        expr: avg by (cluster, zone) (dpaxos_ready or 0 * up{job="dpaxos"}) <= 0.5
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "No majority of the nodes of zone {{ $labels.zone }} serves."
          runbook_url: docs/alerts.md#dpaxoszonequorumlost

      # Fires when a node cannot reach more of a zone's nodes than are actually out of service.
      - alert: DPaxosLinkDown
        expr: |-
          max by (cluster, zone, peer_zone) (dpaxos_peers_down and ignoring (peer_zone) dpaxos_ready == 1)
            > on (cluster, peer_zone) group_left ()
          label_replace(
            sum by (cluster, zone) (1 - (dpaxos_ready or 0 * up{job="dpaxos"})),
            "peer_zone", "$1", "zone", "(.*)"
          )
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "Nodes in {{ $labels.zone }} are out of touch with live nodes in {{ $labels.peer_zone }}."
          runbook_url: docs/alerts.md#dpaxoslinkdown

      - alert: DPaxosDirectoryUnavailable
        expr: max by (cluster) (dpaxos_directory_reachable) == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "No node reaches a quorum of the directory, so no partition can be created."
          runbook_url: docs/alerts.md#dpaxosdirectoryunavailable

      - alert: DPaxosNotScraped
        expr: absent(up{job="dpaxos"})
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Prometheus has no dpaxos targets, so no other alert can fire."
          runbook_url: docs/alerts.md#dpaxosnotscraped

      - alert: DPaxosCertificateEnding
        expr: |-
          min by (cluster, certificate) (dpaxos_certificate_end_seconds{certificate!="http"}) - time() < 30 * 86400
            or min by (cluster, certificate) (dpaxos_certificate_end_seconds{certificate="http"}) - time() < 14 * 86400
        labels: { severity: warning }
        annotations:
          summary: "A certificate of the kind {{ $labels.certificate }} ends soon."
          runbook_url: docs/alerts.md#dpaxoscertificateending

  - name: dpaxos-storage
    rules:
      - alert: DPaxosDiskFailed
        expr: dpaxos_node_state{state="disk-failed"} == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot write to its disk."
          runbook_url: docs/alerts.md#dpaxosdiskfailed

      - alert: DPaxosDiskFillingUp
        expr: |-
          dpaxos_disk_free_bytes / dpaxos_disk_size_bytes < 0.1
            or (
              dpaxos_disk_free_bytes / dpaxos_disk_size_bytes < 0.4
              and predict_linear(dpaxos_disk_free_bytes[1h], 4 * 3600) < 0
            )
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The disk of {{ $labels.instance }} is nearly full, or will be full within four hours."
          runbook_url: docs/alerts.md#dpaxosdiskfillingup

      - alert: DPaxosDiskSlow
        expr: |-
          histogram_quantile(0.99, sum by (cluster, zone, instance, le) (rate(dpaxos_sync_duration_seconds_bucket[5m]))) > 0.25
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Over 1% of the syncs of {{ $labels.instance }} take more than 250 ms."
          runbook_url: docs/alerts.md#dpaxosdiskslow

      - alert: DPaxosDataDamaged
        expr: |-
          sum by (cluster, zone, instance) (increase(dpaxos_damage_found_total[1h])) > 0
            or sum by (cluster, zone, instance) (increase(dpaxos_disk_faults_total{kind="record_repaired"}[1h])) > 0
            or sum by (cluster, zone, instance) (dpaxos_partitions_damaged) > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has found damaged data on its disk."
          runbook_url: docs/alerts.md#dpaxosdatadamaged

      - alert: DPaxosPartitionStopped
        expr: dpaxos_partitions_stopped > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has stopped its part in a partition."
          runbook_url: docs/alerts.md#dpaxospartitionstopped

      - alert: DPaxosTransactionStuck
        expr: max by (cluster, transaction, partition, waits_for) (dpaxos_stuck_transaction_age_seconds) > 60
        labels: { severity: warning }
        annotations:
          summary: "Transaction {{ $labels.transaction }} in {{ $labels.partition }} waits for {{ $labels.waits_for }}."
          runbook_url: docs/alerts.md#dpaxostransactionstuck

      - alert: DPaxosCloneRefused
        expr: max by (cluster) (dpaxos_refused_processes) > 0
        labels: { severity: critical }
        annotations:
          summary: A process runs on a clone or an old copy of a node's data directory.
          runbook_url: docs/alerts.md#dpaxosclonerefused

  - name: dpaxos-requests
    rules:
      - alert: DPaxosRequestsFailing
        expr: |-
          sum by (cluster, zone, instance) (rate(dpaxos_requests_total{answer="unavailable"}[2m]))
            / sum by (cluster, zone, instance) (rate(dpaxos_requests_total{request=~"write|read|list|locate"}[2m]))
            > 0.05
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} answers over 5% of its requests with "unavailable".'
          runbook_url: docs/alerts.md#dpaxosrequestsfailing

      - alert: DPaxosOverloaded
        expr: |-
          sum by (cluster, zone, instance) (rate(dpaxos_requests_total{answer="overloaded"}[2m]))
            / sum by (cluster, zone, instance) (rate(dpaxos_requests_total{request=~"write|read|list|locate"}[2m]))
            > 0.05
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} tells over 5% of its requests to wait."
          runbook_url: docs/alerts.md#dpaxosoverloaded

      - alert: DPaxosWritesSlow
        expr: |-
          histogram_quantile(0.99, sum by (cluster, zone, instance, le) (rate(dpaxos_write_duration_seconds_bucket[5m]))) > 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Over 1% of the writes at {{ $labels.instance }} take more than a second."
          runbook_url: docs/alerts.md#dpaxoswritesslow

  - name: dpaxos-protocol
    rules:
      - alert: DPaxosLeadersUnstable
        expr: sum by (cluster, zone) (rate(dpaxos_leaderships_lost_total[5m])) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Leaders in {{ $labels.zone }} keep losing their partitions."
          runbook_url: docs/alerts.md#dpaxosleadersunstable

      - alert: DPaxosMovesFailing
        expr: sum by (cluster, zone) (rate(dpaxos_moves_failed_total[10m])) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Moves of partitions led in {{ $labels.zone }} keep failing."
          runbook_url: docs/alerts.md#dpaxosmovesfailing

      # While partitions keep moving, some always have old intents. So this fires only if collection has also stopped.
      - alert: DPaxosIntentsUncollected
        expr: dpaxos_partitions_with_old_intents > 0 and rate(dpaxos_intent_collections_total[5m]) == 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} leads partitions whose old intents it cannot collect."
          runbook_url: docs/alerts.md#dpaxosintentsuncollected

      - alert: DPaxosReplicaLagging
        expr: dpaxos_replication_lag_slots > 1000
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "A copy of a partition that {{ $labels.instance }} leads is over 1,000 slots behind."
          runbook_url: docs/alerts.md#dpaxosreplicalagging

      - alert: DPaxosFeedLagging
        expr: dpaxos_feed_lag_seconds > 300
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The feed {{ $labels.feed }} is over 5 minutes behind at {{ $labels.instance }}."
          runbook_url: docs/alerts.md#dpaxosfeedlagging

      - alert: DPaxosMessagesDropped
        expr: rate(dpaxos_messages_dropped_total{reason=~"damaged|newer_format"}[5m]) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} keeps dropping messages as {{ $labels.reason }}."
          runbook_url: docs/alerts.md#dpaxosmessagesdropped

      - alert: DPaxosClockOffset
        expr: abs(dpaxos_time_seconds - timestamp(dpaxos_time_seconds)) > 0.5
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The clock of {{ $labels.instance }} is over 0.5 s from Prometheus's."
          runbook_url: docs/alerts.md#dpaxosclockoffset

      - alert: DPaxosMixedVersions
        expr: count by (cluster) (count by (cluster, version) (dpaxos_build_info)) > 1
        for: 2h
        labels: { severity: warning }
        annotations:
          summary: "The nodes have run different versions for two hours."
          runbook_url: docs/alerts.md#dpaxosmixedversions
