variables {
  zones_file = "../../../zones/paper.yaml"
  network    = "10.64.0.0/10"
}

run "a_missing_file" {
  command = plan
  variables {
    zones_file = "tests/files/none.yaml"
  }
  expect_failures = [var.zones_file]
}

run "names_that_differ_only_in_case" {
  command = plan
  variables {
    zones_file = "tests/files/twins.yaml"
  }
  expect_failures = [output.name]
}

run "a_name_that_reads_as_a_number" {
  command = plan
  variables {
    zones_file = "tests/files/bare-number.yaml"
  }
  expect_failures = [output.name]
}

run "a_zone_without_nodes" {
  command = plan
  variables {
    zones_file = "tests/files/no-nodes.yaml"
  }
  expect_failures = [output.name]
}

run "a_range_with_too_few_addresses" {
  command = plan
  variables {
    network = "10.64.0.0/14"
  }
  expect_failures = [output.name]
}

run "a_range_not_given_by_its_first_address" {
  command = plan
  variables {
    network = "10.65.0.0/10"
  }
  expect_failures = [var.network]
}

run "more_ports_than_a_testbed_has" {
  command = plan
  variables {
    network      = null
    nats_servers = 9
    loopback     = { dir = "/testbed", port = 5000, delay = true }
  }
  expect_failures = [output.name]
}
