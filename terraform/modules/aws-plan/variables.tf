# This module is the part of terraform/aws that needs no provider, so it can be tested anywhere.
# terraform/aws/variables.tf describes the variables that have no description here.

terraform {
  required_version = ">= 1.9"
}

variable "zones_file" {
  type = string
}

variable "network" {
  type = string
}

variable "nats_servers" {
  type = number
}

variable "regions" {
  type = map(string)

  validation {
    condition     = alltrue([for region in values(var.regions) : can(regex("^[a-z]+(-[a-z]+)+-[0-9]+$", region))])
    error_message = "Each of regions must be the code of an AWS region, such as eu-west-1."
  }
}

variable "operator_cidrs" {
  type = list(string)

  validation {
    condition = length(var.operator_cidrs) > 0 && alltrue([
      for cidr in var.operator_cidrs :
      try(cidrsubnet(cidr, 0, 0) == cidr && can(cidrnetmask(cidr)) && split("/", cidr)[1] >= 8, false)
    ])
    error_message = "operator_cidrs must list your own IPv4 ranges, none wider than /8, such as [\"203.0.113.7/32\"]."
  }
}

variable "package_file" {
  type = string

  validation {
    condition     = try(fileexists(var.package_file), false)
    error_message = "There is no package at ${abspath(var.package_file)}; make one with \"npm pack\", and name it in package_file."
  }
}

variable "secrets_dir" {
  type = string

  validation {
    condition     = var.secrets_dir != ""
    error_message = "secrets_dir is empty; name a directory or leave it out."
  }
}

variable "bucket" {
  description = "The bucket that holds the hosts' files."
  type        = object({ name = string, region = string })
}

variable "volume_ids" {
  description = "By host of nodes, the id of its data volume."
  type        = map(string)
}
