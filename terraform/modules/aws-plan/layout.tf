# Records the cluster's layout at the first apply, and refuses a later apply that changes it. Terraform cannot drain a
# node before destroying it, and a change of region or address range would replace the volumes with empty ones.

locals {
  layout = {
    name    = module.cluster.name
    regions = { for name, zone in local.zones : name => zone.region }
    nodes   = { for name, node in module.cluster.nodes : name => "${node.zone} ${node.address}" }
    servers = keys(module.cluster.servers)
  }
}

resource "terraform_data" "layout" {
  input = local.layout

  lifecycle {
    ignore_changes = [input]

    postcondition {
      condition = self.input == local.layout
      error_message = join(" ", [
        "The cluster's name, its zones and their order, its nodes, machines, regions, network and nats_servers cannot change.",
        "Put them back as they were. To have others, destroy the cluster first, which deletes its data.",
      ])
    }
  }
}
