variables {
  zones_file   = "../../../zones/paper.yaml"
  nats_servers = 1
  secure       = false
  loopback     = { dir = "/testbed", port = 5000, delay = true }
}

run "every_use_has_a_port_of_its_own" {
  assert {
    condition     = [for zone in output.zone_names : output.servers["${zone}.1"].ports.client] == [5000, 5001, 5002, 5003, 5004, 5005, 5006]
    error_message = "The zones' client ports come first."
  }

  assert {
    condition = length(distinct(flatten([
      [for server in output.servers : values(server.ports)],
      [for node in output.nodes : [node.http_port, values(node.peer_proxies)]],
    ]))) == 7 * 5 + 21 * 2
    error_message = "A server has five ports and a node two."
  }
}

run "gateways_advertise_their_proxies" {
  assert {
    condition = alltrue([
      for server in output.servers : strcontains(server.config, "advertise: \"127.0.0.1:${server.ports.gateway_proxy}\"")
    ])
    error_message = "No reconnection can go round a proxy."
  }
}

run "without_delay_there_are_no_proxies" {
  variables {
    loopback = { dir = "/testbed", port = 5000, delay = false }
  }

  assert {
    condition = alltrue(concat(
      [for server in output.servers : strcontains(server.config, "advertise: \"127.0.0.1:${server.ports.gateway}\"")],
      [for node in output.nodes : !contains(node.arguments, "--peer-nats")],
    ))
    error_message = "Gateways and nodes reach the servers directly."
  }
}
