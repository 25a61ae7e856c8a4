# How each node is run.

locals {
  # On a host the paths are fixed, so a unit holds only checked names and addresses, and needs no quoting.
  paths = local.on_loopback ? {
    zones       = "${var.loopback.dir}/run/cluster.yaml"
    credentials = "${var.loopback.dir}/security/credentials/peer.json"
    ca          = "${var.loopback.dir}/security/ca.pem"
    } : {
    zones       = "/etc/dpaxos/cluster.yaml"
    credentials = "/etc/dpaxos/peer.json"
    ca          = "/etc/dpaxos/ca.pem"
  }

  http_ports = {
    for node in local.node_list :
    node.name => lookup(local.loopback_ports, "${node.name} http", local.host_ports.http + node.place)
  }
  # Under /var/lib. A node that has its host to itself has the whole volume.
  state_dirs = { for node in local.node_list : node.name => node.is_alone ? "dpaxos" : "dpaxos/${node.name}" }
  peer_proxies = {
    for node in local.node_list : node.name => {
      for server in local.zone_servers[node.zone] : server => local.loopback_ports["${node.name} ${server}"] if local.delay
    }
  }

  node_arguments = {
    for node in local.node_list : node.name => flatten([
      ["node", "--zones", local.paths.zones, "--name", node.name],
      ["--data", local.on_loopback ? "${var.loopback.dir}/data/${node.name}" : "/var/lib/${local.state_dirs[node.name]}"],
      ["--http", "${local.addresses[node.name]}:${local.http_ports[node.name]}"],
      ["--nats", join(",", local.nats_urls[node.zone])],
      local.delay ? ["--peer-nats", join(",", formatlist("nats://127.0.0.1:%d", values(local.peer_proxies[node.name])))] : [],
      var.secure ? ["--credentials", local.paths.credentials, "--ca", local.paths.ca] : [],
    ])
  }
}
