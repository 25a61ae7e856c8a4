# The real provider checks each resource's values, and a mock stands in for AWS's answers.

mock_provider "aws" {
  mock_data "aws_availability_zones" {
    defaults = { names = ["zone-a", "zone-b", "zone-c", "zone-d"] }
  }

  mock_data "aws_ec2_instance_type_offerings" {
    defaults = { locations = ["zone-d", "zone-c", "zone-b"] }
  }
}

variables {
  package_file   = "../../package.json"
  operator_cidrs = ["203.0.113.7/32"]
  ssh_public_key = "ssh-ed25519 AAAA"
}

run "defaults" {
  command = plan

  assert {
    condition     = length(aws_instance.host) == 28 && length(aws_vpc_peering_connection.pair) == 21
    error_message = "Seven zones need 21 nodes, 7 load generators and a peering for each pair."
  }
}
