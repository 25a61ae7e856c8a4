variable "package_file" {
  description = "The archive that `npm pack` has made."
  type        = string
}

variable "operator_cidrs" {
  description = "The IPv4 ranges from which operators reach the hosts by SSH."
  type        = list(string)
}

variable "ssh_public_key" {
  description = "The SSH public key for the user admin on every host."
  type        = string

  validation {
    condition     = can(regex("^ssh-(ed25519|rsa) [A-Za-z0-9+/=]+", var.ssh_public_key))
    error_message = "ssh_public_key must be what a .pub file holds, starting with ssh-ed25519 or ssh-rsa."
  }
}

variable "zones_file" {
  description = "The cluster file. Default: zones/paper.yaml."
  type        = string
  default     = null
}

variable "regions" {
  description = "By zone, its region. Zones may share one."
  type        = map(string)
  default = {
    california = "us-west-1"
    oregon     = "us-west-2"
    virginia   = "us-east-1"
    tokyo      = "ap-northeast-1"
    ireland    = "eu-west-1"
    singapore  = "ap-southeast-1"
    mumbai     = "ap-south-1"
  }
}

variable "network" {
  description = "The cluster's private range. Each zone takes a /16 of it, in the file's order."
  type        = string
  default     = "10.64.0.0/10"
}

variable "nats_servers" {
  description = "How many of a zone's hosts also run a NATS server."
  type        = number
  default     = 3
}

variable "secrets_dir" {
  description = "Where `dpaxos secure` keeps the CA and the credentials. Keep it as long as the cluster."
  type        = string
  default     = "secrets"
}

# Three nodes and a load generator of these types take 5 vCPUs in a region. That is a new account's whole quota of
# "Running On-Demand Standard (A, C, D, H, I, M, R, T, Z) instances", L-1216C47A. Raise it before choosing larger types.
# A node uses one core, so for a larger type give the cluster file a node for each core or two, with `machines`.
variable "instance_types" {
  description = "By role. Each must be an x86-64 or Graviton type that shows its volumes as NVMe devices."
  type        = object({ node = optional(string, "m6g.medium"), load = optional(string, "m6g.large") })
  default     = {}
}

variable "volume_gib" {
  description = "The size of each host's data volume. It can grow, and never shrink."
  type        = number
  default     = 50

  validation {
    condition     = var.volume_gib >= 1 && floor(var.volume_gib) == var.volume_gib
    error_message = "volume_gib must be a whole number from 1 up."
  }
}
