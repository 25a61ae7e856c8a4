# Where each server and node listens.

locals {
  on_loopback = var.loopback != null
  delay       = try(var.loopback.delay, false)

  # On a network, a zone's Nth server is on its Nth host. All hosts use the same ports, and their nodes count up from http.
  host_ports = { client = 4222, route = 6222, gateway = 7222, gateway_proxy = null, monitor = 8222, http = 9400 }
  zone_bits  = try(16 - split("/", var.network)[1], 0)
  zone_cidrs = { for index, zone in local.zones : zone => try(cidrsubnet(var.network, local.zone_bits, index), null) }
  subnets    = { for node in local.node_list : node.name => try(cidrsubnet(local.zone_cidrs[node.zone], 8, node.host_index), null) }
  addresses  = { for name, subnet in local.subnets : name => try(cidrhost(subnet, 10), "127.0.0.1") }

  # On loopback, each use takes the next port. The first ones are those of `dpaxos dev`, so commands find the cluster.
  port_uses = distinct(flatten([
    [for zone in local.zones : "${zone}.1 client"],
    [for node in local.node_list : "${node.name} http"],
    [for server in local.server_list : formatlist("${server.name} %s", local.server_port_kinds)],
    [for node in local.node_list : formatlist("${node.name} %s", local.zone_servers[node.zone]) if local.on_loopback],
  ]))
  server_port_kinds = ["client", "route", "gateway", "gateway_proxy", "monitor"]
  loopback_ports    = { for offset, use in local.port_uses : use => var.loopback.port + offset if local.on_loopback }

  zone_servers = { for server in local.server_list : server.zone => server.name... }
  servers = {
    for server in local.server_list : server.name => {
      zone    = server.zone
      address = local.on_loopback ? "127.0.0.1" : local.addresses[local.host_nodes[server.zone][server.index][0]]
      ports = {
        for kind in local.server_port_kinds :
        kind => lookup(local.loopback_ports, "${server.name} ${kind}", local.host_ports[kind])
      }
    }
  }
  nats_urls = {
    for zone, names in local.zone_servers :
    zone => [for name in names : "nats://${local.servers[name].address}:${local.servers[name].ports.client}"]
  }

  address_problems = compact([
    !local.on_loopback || length(local.port_uses) <= 200 ? "" :
    "it needs ${length(local.port_uses)} ports, and a testbed has 200; use fewer zones, nodes or servers",
    local.on_loopback || length(local.zones) <= pow(2, local.zone_bits) ? "" :
    "its ${length(local.zones)} zones need a /16 each, and ${var.network} has ${pow(2, local.zone_bits)}; widen network",
  ])
}
