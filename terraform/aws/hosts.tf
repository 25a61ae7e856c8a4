# A host for each machine of the cluster file, with a volume of its own, and a load generator in each zone.

locals {
  # A Graviton family has a "g" straight after its generation, as in m6g and im4gn. Only the first, a1, has none.
  architectures = { for role, type in var.instance_types : role => can(regex("^(a1|[a-z]+[0-9]+g)", type)) ? "arm64" : "amd64" }
}

# Debian's own image. Release 13 is the first with Node 20.19.
data "aws_ami" "debian" {
  for_each    = local.groups
  region      = each.value.region
  owners      = ["136693071363"]
  most_recent = true

  filter {
    name   = "name"
    values = ["debian-13-${local.architectures[each.value.role]}-*"]
  }
}

resource "aws_key_pair" "operator" {
  for_each        = local.zones
  region          = each.value.region
  key_name_prefix = "${local.prefix}-"
  public_key      = var.ssh_public_key
}

resource "aws_ebs_volume" "data" {
  for_each          = module.plan.node_hosts
  region            = local.zones[each.value.zone].region
  availability_zone = aws_subnet.node[each.key].availability_zone
  type              = "gp3"
  size              = var.volume_gib
  encrypted         = true
  tags              = { Name = "${local.prefix}-${each.key}" }
}

resource "aws_instance" "host" {
  for_each                    = module.plan.hosts
  region                      = local.zones[each.value.zone].region
  ami                         = data.aws_ami.debian["${each.value.zone}.${each.value.role}"].id
  instance_type               = var.instance_types[each.value.role]
  subnet_id                   = aws_subnet.node[each.value.subnet].id
  private_ip                  = each.value.address
  associate_public_ip_address = true
  vpc_security_group_ids      = [aws_security_group.hosts["${each.value.zone}.${each.value.role}"].id]
  key_name                    = aws_key_pair.operator[each.value.zone].key_name
  iam_instance_profile        = aws_iam_instance_profile.host[each.value.role].name
  user_data                   = module.plan.user_data[each.key]
  tags                        = { Name = "${local.prefix}-${each.key}" }

  root_block_device {
    volume_type = "gp3"
    volume_size = 16
    encrypted   = true
  }

  metadata_options {
    http_endpoint = "enabled"
    http_tokens   = "required"
  }

  # Changing one of these would take down all hosts at once. A host gets the new value only when it is replaced.
  lifecycle {
    ignore_changes = [ami, instance_type, key_name, user_data, associate_public_ip_address]
  }

  # cloud-init needs these at the first boot.
  depends_on = [aws_route.internet, aws_vpc_security_group_egress_rule.anywhere, aws_s3_object.file, aws_iam_role_policy.fetch]
}

# Stopping the host first lets the node hand over its partitions, and unmounts the volume.
resource "aws_volume_attachment" "data" {
  for_each                       = module.plan.node_hosts
  region                         = local.zones[each.value.zone].region
  instance_id                    = aws_instance.host[each.key].id
  volume_id                      = aws_ebs_volume.data[each.key].id
  device_name                    = "/dev/sdf"
  stop_instance_before_detaching = true
}
