output "name" {
  description = "The cluster's name."
  value       = module.cluster.name
}

output "zones" {
  description = "By zone: its region, range, nodes and client URLs."
  value       = local.zones

  precondition {
    condition     = length(local.homeless) == 0
    error_message = "No region is known for ${join(", ", local.homeless)}; give each zone one in regions."
  }
}

output "home_region" {
  description = "The first zone's region, which holds the bucket."
  value       = try(local.zones[local.names[0]].region, null)
}

output "node_hosts" {
  description = "By host of nodes: its zone, its place in the zone, and its subnet."
  value       = { for name, host in module.cluster.hosts : name => { zone = host.zone, index = host.index, subnet = host.subnet } }
}

output "hosts" {
  description = "By its first node, or ZONE.load: the host's role, zone and address, and the host whose subnet it is in."
  value       = merge(local.node_hosts, local.load_hosts)
}

output "user_data" {
  description = "By host, its cloud-init configuration."
  value       = { for name, config in local.cloud_configs : name => "#cloud-config\n${yamlencode(config)}" }
}

output "peerings" {
  description = "Each pair of zones, once."
  value       = local.peerings
}

output "routes" {
  description = "Each pair of zones, in both directions."
  value       = local.routes
}

output "ingress_rules" {
  description = "The firewalls' rules for incoming traffic."
  value       = { for rule in local.rule_list : "${rule.zone}.${rule.role} ${rule.port} ${rule.cidr}" => rule }
}

output "objects" {
  description = "By key, what the bucket holds: a file's path or a text, and a revision."
  value       = local.objects
}

output "prometheus_targets" {
  description = "The targets.json of docs/monitoring/prometheus.yml."
  value       = module.cluster.prometheus_targets
}
