# What the bucket holds, and which hosts may fetch what. Secrets are named by path, so none enters the state.

locals {
  secrets_dir = abspath(pathexpand(var.secrets_dir))
  program     = abspath("${path.module}/../../../dist/cli/main.js")

  # The secrets' paths, by their key in the bucket. The first part of a key says who may read it: all hosts, or
  # those of one role.
  secret_files = {
    "all/ca.pem"          = "ca.pem"
    "load/operator.json"  = "credentials/operator.json"
    "node/peer.json"      = "credentials/peer.json"
    "node/security.conf"  = "nats/security.conf"
    "node/tls.conf"       = "nats/tls.conf"
    "node/server.pem"     = "nats/server.pem"
    "node/server-key.pem" = "nats/server-key.pem"
  }

  # The bucket's objects. Each is uploaded again when its revision changes.
  objects = merge(
    {
      for key, path in { "all/dpaxos.tgz" = var.package_file, "all/cluster.yaml" = var.zones_file } :
      key => { source = abspath(path), content = null, revision = filesha256(path) }
    },
    {
      for name, server in module.cluster.servers :
      "node/${name}.conf" => { source = null, content = server.config, revision = sha256(server.config) }
    },
    {
      for key, path in local.secret_files :
      key => { source = "${local.secrets_dir}/${path}", content = null, revision = terraform_data.secrets.id }
    },
  )
}

# Replacing this runs `dpaxos secure` again, which keeps the secrets that it finds, and uploads them.
resource "terraform_data" "secrets" {
  triggers_replace = {
    dir     = local.secrets_dir
    cluster = filesha256(var.zones_file)
    hosts   = join(",", [for server in module.cluster.servers : server.address])
  }

  lifecycle {
    precondition {
      condition     = fileexists(local.program)
      error_message = "dpaxos is not built; run \"npm install\" in ${abspath("${path.module}/../../..")}."
    }
  }

  # Terraform appends `command` to `interpreter`, so it becomes the value of --host without passing through a shell.
  provisioner "local-exec" {
    interpreter = [
      "node", local.program, "secure", "--zones", abspath(var.zones_file), "--dir", local.secrets_dir,
      "--nats-dir", "/etc/nats", "--host",
    ]
    command = self.triggers_replace.hosts
  }
}
