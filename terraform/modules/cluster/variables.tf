terraform {
  required_version = ">= 1.9"
}

variable "zones_file" {
  description = "The cluster file. Its nats lists are ignored, as this module places the servers."
  type        = string
  nullable    = false

  validation {
    condition     = try(fileexists(var.zones_file), false)
    error_message = "There is no cluster file at ${abspath(var.zones_file)}; give zones_file an absolute path."
  }
}

variable "nats_servers" {
  description = "How many NATS servers each zone has. On a network, a zone has no more servers than hosts."
  type        = number
  default     = 3
  nullable    = false

  validation {
    condition     = contains(range(1, 10), var.nats_servers)
    error_message = "nats_servers must be a whole number from 1 to 9."
  }
}

variable "secure" {
  description = "Whether servers and nodes use the files of `dpaxos secure`."
  type        = bool
  default     = true
  nullable    = false
}

variable "network" {
  description = "Gives each machine a host in this IPv4 range: a /16 for each zone, and in it a /24 for each host."
  type        = string
  default     = null

  validation {
    condition     = (var.network == null) != (var.loopback == null)
    error_message = "Give either network or loopback."
  }

  validation {
    condition = var.network == null || try(
      cidrsubnet(var.network, 0, 0) == var.network && can(cidrnetmask(var.network)) && split("/", var.network)[1] <= 16,
      false,
    )
    error_message = "network must be an IPv4 range of /16 or more addresses, given by its first, such as 10.64.0.0/10."
  }
}

variable "loopback" {
  description = "Puts everything on 127.0.0.1, with files in dir and 200 ports from port. delay adds the link proxies."
  type        = object({ dir = string, port = number, delay = bool })
  default     = null

  validation {
    condition     = try(floor(var.loopback.port) == var.loopback.port && var.loopback.port >= 1 && var.loopback.port <= 65336, true)
    error_message = "port must be a whole number from 1 to 65336."
  }
}
