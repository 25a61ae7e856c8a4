# Terraform cannot drain a node before it destroys it, and another region or range would replace the volumes with empty
# ones. So the first apply records the layout, and a later one that departs from it is refused.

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
        "The cluster's name, its zones and their order, its nodes, regions, network and nats_servers cannot change.",
        "Put them back as they were. To have others, destroy the cluster first, which deletes its data.",
      ])
    }
  }
}
