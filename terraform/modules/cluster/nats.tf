# Each server's configuration. A zone's servers form a NATS cluster, and gateways join the zones.

locals {
  routes = { for name, server in local.servers : name => "${server.address}:${server.ports.route}" }

  # Gateways tell each other the address that they advertise, so a reconnection cannot bypass a proxy.
  gateways = {
    for name, server in local.servers :
    name => "${server.address}:${server.ports[local.delay ? "gateway_proxy" : "gateway"]}"
  }

  nats_configs = {
    for name, server in local.servers : name => templatefile("${path.module}/templates/nats.conf.tftpl", {
      name              = name
      server            = server
      secure            = var.secure
      security_dir      = local.on_loopback ? "../security/nats" : "."
      has_spares        = length(local.servers) > length(local.zones)
      routes            = [for other in local.zone_servers[server.zone] : "nats://${local.routes[other]}"]
      gateway_advertise = local.gateways[name]
      gateways = {
        for zone, others in local.zone_servers : zone => [for other in others : "nats://${local.gateways[other]}"]
      }
    })
  }
}
