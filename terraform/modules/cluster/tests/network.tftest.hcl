variables {
  zones_file = "tests/files/uneven.yaml"
  network    = "10.64.0.0/10"
}

run "addresses_follow_the_order_of_the_file" {
  assert {
    condition = { for name, node in output.nodes : name => node.address } == {
      "007" = "10.64.0.10", ash = "10.64.1.10", birch = "10.64.2.10", cedar = "10.64.3.10", east-1 = "10.65.0.10"
    }
    error_message = "Each zone has a /16, and each node a /24 in it."
  }

  assert {
    condition     = output.prometheus_targets[4].targets == ["10.65.0.10:9400"] && output.prometheus_targets[4].labels == { cluster = "uneven", zone = "east", instance = "east-1" }
    error_message = "A target has the labels that the alerts need."
  }
}

run "the_first_nodes_host_the_servers" {
  assert {
    condition     = keys(output.servers) == ["east.1", "west.1", "west.2", "west.3"]
    error_message = "A zone has three servers, or as many as it has nodes."
  }

  assert {
    condition     = output.hosts.birch.server == "west.3" && output.hosts.cedar.server == null
    error_message = "The Nth node hosts the Nth server."
  }

  assert {
    condition     = strcontains(output.nodes.cedar.unit, "--nats nats://10.64.0.10:4222,nats://10.64.1.10:4222,nats://10.64.2.10:4222 --credentials ")
    error_message = "A node gets all of its zone's servers, and credentials."
  }
}

run "servers_are_joined_under_tls" {
  assert {
    condition     = strcontains(output.servers["west.2"].config, "routes: [\"nats://10.64.0.10:6222\",\"nats://10.64.1.10:6222\",\"nats://10.64.2.10:6222\"]")
    error_message = "A server has routes to those of its zone."
  }

  assert {
    condition     = strcontains(output.servers["west.2"].config, "{ name: \"east\", urls: [\"nats://10.65.0.10:7222\"] }")
    error_message = "A server has a gateway to each other zone."
  }

  assert {
    condition = alltrue([
      for server in output.servers : strcontains(server.config, "include \"./security.conf\"") &&
      length(regexall("(?m)^(cluster|gateway) \\{", server.config)) == length(regexall("tls\\.conf", server.config))
    ])
    error_message = "No listener is without TLS."
  }
}

run "the_nodes_of_a_machine_share_a_host" {
  variables {
    zones_file = "tests/files/machines.yaml"
  }

  assert {
    condition = { for name, host in output.hosts : name => join(" ", concat([host.address], host.nodes)) } == {
      west-1 = "10.64.0.10 west-1 west-3 west-5", west-2 = "10.64.1.10 west-2 west-4"
      ash    = "10.65.0.10 ash cedar", birch = "10.65.1.10 birch"
    }
    error_message = "A count deals the nodes out in turn, and a node that no machine lists has a host to itself."
  }

  assert {
    condition     = strcontains(output.nodes.west-5.unit, "--data /var/lib/dpaxos/west-5 --http 10.64.0.10:9402 ")
    error_message = "Each node of a host has a directory and a port of its own."
  }

  assert {
    condition     = strcontains(output.nodes.birch.unit, "--data /var/lib/dpaxos --http 10.65.1.10:9400 ")
    error_message = "A node that is alone has the whole volume."
  }

  assert {
    condition     = keys(output.servers) == ["east.1", "east.2", "west.1", "west.2"]
    error_message = "A zone has no more servers than hosts."
  }
}

run "json_keeps_its_order_too" {
  variables {
    zones_file = "tests/files/two.json"
  }

  assert {
    condition     = output.zone_names == ["b", "a"]
    error_message = "The zones are in the file's order."
  }
}

run "one_server_has_no_routes_and_no_gateways" {
  variables {
    zones_file   = "../../../zones/one.yaml"
    nats_servers = 1
  }

  assert {
    condition     = !can(regex("cluster|gateway", output.servers["local.1"].config))
    error_message = "A lone server listens only for clients."
  }
}
