# The zones' networks, the links between them, and what their firewalls admit.

module "cluster" {
  source       = "../cluster"
  zones_file   = var.zones_file
  network      = var.network
  nats_servers = var.nats_servers
}

locals {
  names    = module.cluster.zone_names
  homeless = [for zone in local.names : zone if !contains(keys(var.regions), zone)]
  zones = {
    for name, zone in module.cluster.zones : name => merge(zone, { region = lookup(var.regions, name, "") })
  }

  # VPC peering is not transitive, so every pair of zones needs its own.
  peerings = {
    for pair in setproduct(local.names, local.names) : join(".", pair) => { from = pair[0], to = pair[1] }
    if index(local.names, pair[0]) < index(local.names, pair[1])
  }
  routes = merge([
    for key, pair in local.peerings : {
      "${pair.from}.${pair.to}" = { from = pair.from, to = pair.to, peering = key }
      "${pair.to}.${pair.from}" = { from = pair.to, to = pair.from, peering = key }
    }
  ]...)

  ports = module.cluster.host_ports
  rule_list = flatten([
    for name, zone in local.zones : [
      { zone = name, role = "node", purpose = "NATS clients", port = local.ports.client, cidr = var.network },
      { zone = name, role = "node", purpose = "NATS routes", port = local.ports.route, cidr = zone.cidr },
      { zone = name, role = "node", purpose = "NATS gateways", port = local.ports.gateway, cidr = var.network },
      [
        for port in distinct([for node in zone.nodes : module.cluster.nodes[node].http_port]) :
        { zone = name, role = "node", purpose = "Health and metrics", port = port, cidr = var.network }
      ],
      [
        for pair in setproduct(["node", "load"], distinct(var.operator_cidrs)) :
        { zone = name, role = pair[0], purpose = "SSH for operators", port = 22, cidr = pair[1] }
      ],
    ]
  ])
}
