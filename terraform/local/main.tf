# A cluster on this machine. Each step is done by src/testbed/terraform/main.ts, which gets it as JSON in STEP, so no
# shell ever reads a name or a path.

terraform {
  required_version = ">= 1.9"
}

locals {
  dir        = abspath(pathexpand(var.dir))
  zones_file = abspath(pathexpand(var.zones_file == null ? "${path.module}/../../zones/three.yaml" : var.zones_file))
  program    = abspath("${path.module}/../../dist/testbed/terraform/main.js")
}

module "cluster" {
  source       = "../modules/cluster"
  zones_file   = local.zones_file
  nats_servers = var.nats_servers
  secure       = var.secure
  loopback     = { dir = local.dir, port = var.port, delay = var.delay }
}

# Replacing this deletes the data. Terraform cannot add or drain nodes, so a change of the members replaces it.
resource "terraform_data" "directory" {
  triggers_replace = {
    dir     = local.dir
    name    = module.cluster.name
    members = { for name, node in module.cluster.nodes : name => node.zone }
  }

  lifecycle {
    precondition {
      condition     = fileexists(local.program)
      error_message = "dpaxos is not built; run \"npm install\" in ${abspath("${path.module}/../..")}."
    }
  }

  provisioner "local-exec" {
    interpreter = ["node", local.program]
    command     = "create"
    environment = { STEP = jsonencode({ dir = local.dir }) }
  }

  provisioner "local-exec" {
    when        = destroy
    interpreter = ["node", "${path.module}/../../dist/testbed/terraform/main.js"]
    command     = "remove"
    environment = { STEP = jsonencode({ dir = self.triggers_replace.dir }) }
  }
}

# Replacing this restarts every process, and keeps the data.
resource "terraform_data" "setup" {
  triggers_replace = {
    directory = terraform_data.directory.id
    content   = filesha256(local.zones_file)
    step = {
      dir       = local.dir
      zonesFile = local.zones_file
      secure    = var.secure
      servers = [
        for name, server in module.cluster.servers :
        { name = name, zone = server.zone, ports = server.ports, config = server.config }
      ]
      nodes = [
        for name, node in module.cluster.nodes :
        { name = name, zone = node.zone, http = node.http_port, peerProxies = node.peer_proxies, arguments = node.arguments }
      ]
    }
  }

  provisioner "local-exec" {
    interpreter = ["node", local.program]
    command     = "prepare"
    environment = { STEP = jsonencode(self.triggers_replace.step) }
  }
}

resource "terraform_data" "links" {
  count            = var.delay ? 1 : 0
  triggers_replace = { setup = terraform_data.setup.id, dir = local.dir, name = "dpaxos.links" }

  provisioner "local-exec" {
    interpreter = ["node", local.program]
    command     = "start-links"
    environment = { STEP = jsonencode(self.triggers_replace) }
  }

  provisioner "local-exec" {
    when        = destroy
    interpreter = ["node", "${path.module}/../../dist/testbed/terraform/main.js"]
    command     = "stop"
    environment = { STEP = jsonencode(self.triggers_replace) }
  }
}

resource "terraform_data" "server" {
  for_each         = module.cluster.servers
  triggers_replace = { setup = terraform_data.setup.id, dir = local.dir, name = "nats.${each.key}" }
  depends_on       = [terraform_data.links]

  provisioner "local-exec" {
    interpreter = ["node", local.program]
    command     = "start-server"
    environment = { STEP = jsonencode(self.triggers_replace) }
  }

  provisioner "local-exec" {
    when        = destroy
    interpreter = ["node", "${path.module}/../../dist/testbed/terraform/main.js"]
    command     = "stop"
    environment = { STEP = jsonencode(self.triggers_replace) }
  }
}

resource "terraform_data" "node" {
  for_each         = module.cluster.nodes
  triggers_replace = { setup = terraform_data.setup.id, dir = local.dir, name = each.key }
  depends_on       = [terraform_data.server]

  provisioner "local-exec" {
    interpreter = ["node", local.program]
    command     = "start-node"
    environment = { STEP = jsonencode(self.triggers_replace) }
  }

  provisioner "local-exec" {
    when        = destroy
    interpreter = ["node", "${path.module}/../../dist/testbed/terraform/main.js"]
    command     = "stop"
    environment = { STEP = jsonencode(self.triggers_replace) }
  }
}

# Runs `dpaxos init`. After a restart it runs again, which changes nothing but waits until the cluster serves.
resource "terraform_data" "init" {
  triggers_replace = [for process in concat(values(terraform_data.server), values(terraform_data.node)) : process.id]

  provisioner "local-exec" {
    interpreter = ["node", local.program]
    command     = "init"
    environment = { STEP = jsonencode({ dir = local.dir }) }
  }
}
