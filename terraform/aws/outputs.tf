output "hosts" {
  description = "By a host's first node, or ZONE.load, the public address for SSH."
  value       = { for name, host in aws_instance.host : name => host.public_ip }
}

output "nats_url_lists" {
  description = "By zone, the client URLs of its servers, which only the cluster's network reaches."
  value       = { for name, zone in local.zones : name => zone.nats_urls }
}

output "availability_zones" {
  description = "By a host's first node, its availability zone."
  value       = { for name, subnet in aws_subnet.node : name => subnet.availability_zone }
}

output "prometheus_targets" {
  description = "The targets.json of docs/monitoring/prometheus.yml, as text."
  value       = jsonencode(module.plan.prometheus_targets)
}
