locals {
  problem = try(concat(local.file_problems, local.address_problems)[0], "")
}

output "name" {
  description = "The cluster's name."
  value       = try(local.file.name, null)

  precondition {
    condition     = local.problem == ""
    error_message = "${var.zones_file}: ${local.problem}."
  }
}

output "zone_names" {
  description = "The zones, in the file's order."
  value       = local.zones
}

output "zones" {
  description = "By zone: its nodes and servers, the servers' client URLs, and on a network its range."
  value = {
    for zone in local.zones : zone => {
      nodes     = local.listed_nodes[zone]
      servers   = local.zone_servers[zone]
      nats_urls = local.nats_urls[zone]
      cidr      = local.zone_cidrs[zone]
    }
  }
}

output "servers" {
  description = "By ZONE.N: the server's address, ports and configuration, and on a network its unit."
  value = {
    for name, server in local.servers : name => merge(server, {
      config = local.nats_configs[name]
      unit   = local.on_loopback ? null : templatefile("${path.module}/templates/dpaxos-nats.service.tftpl", { name = name })
    })
  }
}

output "nodes" {
  description = "By node: its address and the arguments of dpaxos, and on a network its host and unit."
  value = {
    for node in local.node_list : node.name => {
      zone         = node.zone
      host         = node.host
      address      = local.addresses[node.name]
      http_port    = local.http_ports[node.name]
      peer_proxies = local.peer_proxies[node.name]
      arguments    = local.node_arguments[node.name]
      unit = local.on_loopback ? null : templatefile("${path.module}/templates/dpaxos.service.tftpl", {
        name      = node.name
        state_dir = local.state_dirs[node.name]
        arguments = local.node_arguments[node.name]
      })
    }
  }
}

output "hosts" {
  description = "On a network, by the name of its first node: a host's place in its zone, address, subnet, nodes and server."
  value = {
    for node in local.node_list : node.name => {
      zone    = node.zone
      index   = node.host_index
      address = local.addresses[node.name]
      subnet  = local.subnets[node.name]
      nodes   = local.host_nodes[node.zone][node.host_index]
      server  = try(local.zone_servers[node.zone][node.host_index], null)
    } if node.place == 0 && !local.on_loopback
  }
}

output "host_ports" {
  description = "On a network, the ports of NATS that other hosts connect to."
  value       = { for use in ["client", "route", "gateway"] : use => local.host_ports[use] }
}

output "prometheus_targets" {
  description = "The targets.json of docs/monitoring/prometheus.yml."
  value = [
    for node in local.node_list : {
      targets = ["${local.addresses[node.name]}:${local.http_ports[node.name]}"]
      labels  = { cluster = local.file.name, zone = node.zone, instance = node.name }
    }
  ]
}
