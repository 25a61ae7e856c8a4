# A cluster with a region for each zone. It has not been applied on AWS; docs/deployment.md says how it is checked.

terraform {
  required_version = ">= 1.9"

  required_providers {
    aws = {
      source  = "hashicorp/aws"
      version = "~> 6.25"
    }
  }
}

# Every regional resource names its own region.
provider "aws" {
  region = module.plan.home_region

  default_tags {
    tags = { "dpaxos:cluster" = module.plan.name }
  }
}

module "plan" {
  source         = "../modules/aws-plan"
  zones_file     = var.zones_file == null ? "${path.module}/../../zones/paper.yaml" : pathexpand(var.zones_file)
  regions        = var.regions
  network        = var.network
  nats_servers   = var.nats_servers
  operator_cidrs = var.operator_cidrs
  package_file   = pathexpand(var.package_file)
  secrets_dir    = var.secrets_dir
  bucket         = { name = aws_s3_bucket.files.bucket, region = aws_s3_bucket.files.region }
  volume_ids     = { for name, volume in aws_ebs_volume.data : name => volume.id }
}

locals {
  zones  = module.plan.zones
  prefix = "dpaxos-${module.plan.name}"
  roles  = toset(["node", "load"])
}
