variables {
  zones_file     = "../../../zones/three.yaml"
  regions        = { california = "us-west-1", virginia = "us-east-1", tokyo = "ap-northeast-1" }
  network        = "10.64.0.0/10"
  nats_servers   = 2
  operator_cidrs = ["203.0.113.7/32"]
  package_file   = "../../../package.json"
  secrets_dir    = "secrets"
  bucket         = { name = "files", region = "us-west-1" }
  volume_ids = {
    for node in setproduct(["california", "virginia", "tokyo"], [1, 2, 3]) : join("-", node) => "vol-${join("", node)}"
  }
}

run "every_two_zones_are_peered_once" {
  command = plan

  assert {
    condition     = keys(output.peerings) == ["california.tokyo", "california.virginia", "virginia.tokyo"]
    error_message = "Each pair has one peering."
  }

  assert {
    condition     = length(output.routes) == 6 && output.routes["tokyo.california"].peering == "california.tokyo"
    error_message = "Each peering has a route in both directions."
  }
}

run "firewalls_admit_only_the_cluster_and_the_operators" {
  command = plan

  assert {
    condition = toset([for rule in output.ingress_rules : "${rule.role} ${rule.port} ${rule.cidr}" if rule.zone == "tokyo"]) == toset([
      "load 22 203.0.113.7/32",
      "node 22 203.0.113.7/32",
      "node 4222 10.64.0.0/10",
      "node 6222 10.66.0.0/16",
      "node 7222 10.64.0.0/10",
      "node 9400 10.64.0.0/10",
    ])
    error_message = "Operators reach SSH, and the cluster reaches its own ports."
  }
}

run "a_host_gets_only_what_its_role_needs" {
  command = plan

  assert {
    condition     = alltrue([for name, text in output.user_data : strcontains(text, "operator.json") == endswith(name, ".load")])
    error_message = "Only load generators get the operator's password."
  }

  assert {
    condition     = alltrue([for name, text in output.user_data : strcontains(text, "server-key.pem") == can(regex("-[12]$", name))])
    error_message = "Only the hosts of servers get the servers' key."
  }

  assert {
    condition     = !anytrue([for file in output.objects : can(regex("ca-key|state.json", file.source))])
    error_message = "The CA's key stays with the operator."
  }

  assert {
    condition     = [for name, text in output.user_data : name if strcontains(text, "dpaxos-init.service")] == ["california.load"]
    error_message = "One host runs init."
  }

  assert {
    condition     = strcontains(output.user_data["tokyo-2"], "nvme-Amazon_Elastic_Block_Store_voltokyo2")
    error_message = "A node mounts its own volume."
  }

  assert {
    condition     = alltrue([for text in output.user_data : length(text) < 16 * 1024])
    error_message = "EC2 takes 16 KiB of user data."
  }
}

run "the_whole_internet_is_no_operator" {
  command = plan
  variables {
    operator_cidrs = ["0.0.0.0/0"]
  }
  expect_failures = [var.operator_cidrs]
}

run "a_zone_without_a_region" {
  command = plan
  variables {
    regions = { california = "us-west-1" }
  }
  expect_failures = [output.zones]
}

run "an_availability_zone_is_no_region" {
  command = plan
  variables {
    regions = { california = "us-west-1a" }
  }
  expect_failures = [var.regions]
}

run "a_missing_package" {
  command = plan
  variables {
    package_file = "none.tgz"
  }
  expect_failures = [var.package_file]
}
