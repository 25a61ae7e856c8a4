variable "zones_file" {
  description = "The cluster file. Default: zones/three.yaml."
  type        = string
  default     = null
}

variable "dir" {
  description = "Holds the data, the logs and the configuration. Destroying the testbed deletes them."
  type        = string
  default     = ".dpaxos"
  nullable    = false

  validation {
    condition     = var.dir != ""
    error_message = "dir is empty; name a directory or leave it out."
  }
}

variable "port" {
  description = "The first of up to 200 ports, all on 127.0.0.1."
  type        = number
  default     = 4222
  nullable    = false
}

variable "nats_servers" {
  description = "How many NATS servers each zone has, up to 9."
  type        = number
  default     = 1
  nullable    = false
}

variable "delay" {
  description = "Whether proxies emulate the cluster file's round-trip times."
  type        = bool
  default     = true
  nullable    = false
}

variable "secure" {
  description = "Whether the cluster requires TLS and credentials, which it keeps in dir/security."
  type        = bool
  default     = false
  nullable    = false
}
