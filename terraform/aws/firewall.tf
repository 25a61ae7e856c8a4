# A security group for each role in each zone.

locals {
  groups = {
    for pair in setproduct(keys(local.zones), local.roles) :
    join(".", pair) => { zone = pair[0], role = pair[1], region = local.zones[pair[0]].region }
  }
}

resource "aws_security_group" "hosts" {
  for_each    = local.groups
  region      = each.value.region
  vpc_id      = aws_vpc.zone[each.value.zone].id
  name        = "${local.prefix}-${each.key}"
  description = "The ${each.value.role} hosts of zone ${each.value.zone}"
}

resource "aws_vpc_security_group_ingress_rule" "admitted" {
  for_each          = module.plan.ingress_rules
  region            = local.zones[each.value.zone].region
  security_group_id = aws_security_group.hosts["${each.value.zone}.${each.value.role}"].id
  description       = each.value.purpose
  ip_protocol       = "tcp"
  from_port         = each.value.port
  to_port           = each.value.port
  cidr_ipv4         = each.value.cidr
}

# Hosts fetch packages from Debian and npm, and their files from the bucket.
resource "aws_vpc_security_group_egress_rule" "anywhere" {
  for_each          = local.groups
  region            = each.value.region
  security_group_id = aws_security_group.hosts[each.key].id
  ip_protocol       = "-1"
  cidr_ipv4         = "0.0.0.0/0"
}
