# A VPC for each zone, peered with all the others, and a subnet for each host of nodes.

data "aws_availability_zones" "usable" {
  for_each = local.zones
  region   = each.value.region
  state    = "available"

  # This leaves out Local Zones and Wavelength Zones.
  filter {
    name   = "opt-in-status"
    values = ["opt-in-not-required"]
  }
}

data "aws_ec2_instance_type_offerings" "offered" {
  for_each      = local.groups
  region        = each.value.region
  location_type = "availability-zone"

  filter {
    name   = "instance-type"
    values = [var.instance_types[each.value.role]]
  }
}

locals {
  availability_zones = {
    for zone in keys(local.zones) : zone => sort(setintersection(
      data.aws_availability_zones.usable[zone].names,
      [for role in local.roles : data.aws_ec2_instance_type_offerings.offered["${zone}.${role}"].locations]...
    ))
  }
}

resource "aws_vpc" "zone" {
  for_each   = local.zones
  region     = each.value.region
  cidr_block = each.value.cidr
  tags       = { Name = "${local.prefix}-${each.key}" }

  lifecycle {
    precondition {
      condition     = length(local.availability_zones[each.key]) > 0
      error_message = "No availability zone of ${each.value.region} offers both instance_types; choose others."
    }
  }
}

# Where a region has fewer availability zones than the zone has hosts, some hosts share one.
resource "aws_subnet" "node" {
  for_each          = module.plan.node_hosts
  region            = aws_vpc.zone[each.value.zone].region
  vpc_id            = aws_vpc.zone[each.value.zone].id
  cidr_block        = each.value.subnet
  availability_zone = element(local.availability_zones[each.value.zone], each.value.index)
  tags              = { Name = "${local.prefix}-${each.key}" }

  # A region that gains an availability zone must not move a node away from its volume.
  lifecycle {
    ignore_changes = [availability_zone]
  }
}

resource "aws_internet_gateway" "zone" {
  for_each = local.zones
  region   = each.value.region
  vpc_id   = aws_vpc.zone[each.key].id
}

resource "aws_route" "internet" {
  for_each               = local.zones
  region                 = each.value.region
  route_table_id         = aws_vpc.zone[each.key].main_route_table_id
  destination_cidr_block = "0.0.0.0/0"
  gateway_id             = aws_internet_gateway.zone[each.key].id
}

resource "aws_vpc_peering_connection" "pair" {
  for_each    = module.plan.peerings
  region      = local.zones[each.value.from].region
  vpc_id      = aws_vpc.zone[each.value.from].id
  peer_region = local.zones[each.value.to].region
  peer_vpc_id = aws_vpc.zone[each.value.to].id
  tags        = { Name = "${local.prefix}-${each.key}" }
}

resource "aws_vpc_peering_connection_accepter" "pair" {
  for_each                  = module.plan.peerings
  region                    = local.zones[each.value.to].region
  vpc_peering_connection_id = aws_vpc_peering_connection.pair[each.key].id
  auto_accept               = true
  tags                      = { Name = "${local.prefix}-${each.key}" }
}

resource "aws_route" "peer" {
  for_each                  = module.plan.routes
  region                    = local.zones[each.value.from].region
  route_table_id            = aws_vpc.zone[each.value.from].main_route_table_id
  destination_cidr_block    = local.zones[each.value.to].cidr
  vpc_peering_connection_id = aws_vpc_peering_connection_accepter.pair[each.value.peering].vpc_peering_connection_id
}
