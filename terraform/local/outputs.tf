output "nats_urls" {
  description = "By zone, the client URL of its first server."
  value       = { for name, zone in module.cluster.zones : name => zone.nats_urls[0] }
}

output "nats_url_lists" {
  description = "By zone, the client URLs of all its servers."
  value       = { for name, zone in module.cluster.zones : name => zone.nats_urls }
}

output "security" {
  description = "With secure, the paths of the CA and of the credentials."
  value = !var.secure ? null : {
    ca       = "${local.dir}/security/ca.pem"
    client   = "${local.dir}/security/credentials/client.json"
    operator = "${local.dir}/security/credentials/operator.json"
  }
}

output "prometheus_targets" {
  description = "The targets.json of docs/monitoring/prometheus.yml, as text."
  value       = jsonencode(module.cluster.prometheus_targets)
}
