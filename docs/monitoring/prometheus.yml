global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: dpaxos
    # targets.json has one entry for each node, with the node's --http address:
    # [{ "targets": ["10.0.1.5:9400"], "labels": { "cluster": "demo", "zone": "tokyo", "instance": "tokyo-1" } }]
    file_sd_configs:
      - files: [targets.json]
