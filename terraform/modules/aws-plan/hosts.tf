# The hosts, and the cloud-init configuration of each. It holds no secret.

locals {
  node_hosts = {
    for name, host in module.cluster.hosts : name => {
      role    = "node"
      zone    = host.zone
      subnet  = name
      address = host.address
    }
  }

  # A load generator is named ZONE.load, which cannot be a node's name. It shares the subnet of its zone's first node.
  load_hosts = {
    for name, zone in local.zones : "${name}.load" => {
      role    = "load"
      zone    = name
      subnet  = zone.nodes[0]
      address = cidrhost(module.cluster.hosts[zone.nodes[0]].subnet, 20)
    }
  }

  # Each download is a key in the bucket, a path, and the owner, who alone may read it.
  common_downloads = [
    "all/dpaxos.tgz /etc/dpaxos/dpaxos.tgz root",
    "all/cluster.yaml /etc/dpaxos/cluster.yaml dpaxos",
    "all/ca.pem /etc/dpaxos/ca.pem dpaxos",
  ]

  node_setups = {
    for name, host in module.cluster.hosts : name => {
      packages = host.server == null ? [] : ["nats-server"]
      downloads = flatten([
        local.common_downloads,
        "node/peer.json /etc/dpaxos/peer.json dpaxos",
        host.server == null ? [] : concat(["all/ca.pem /etc/nats/ca.pem nats"], [
          for file in ["${host.server}.conf", "security.conf", "tls.conf", "server.pem", "server-key.pem"] :
          "node/${file} /etc/nats/${file} nats"
        ]),
      ])
      units = merge(
        { for node in host.nodes : "dpaxos@${node}.service" => module.cluster.nodes[node].unit },
        host.server == null ? {} : { "dpaxos-nats.service" = module.cluster.servers[host.server].unit },
      )
      # The volume is attached after the host has started. systemd waits for it, and formats it only if it is blank.
      files = [{
        path   = "/etc/fstab"
        append = true
        content = format(
          "/dev/disk/by-id/nvme-Amazon_Elastic_Block_Store_%s /var/lib/dpaxos ext4 %s 0 2\n",
          replace(var.volume_ids[name], "-", ""),
          "noatime,nofail,x-systemd.makefs,x-systemd.growfs,x-systemd.device-timeout=30min",
        )
      }]
    }
  }

  load_setups = {
    for name, zone in local.zones : "${name}.load" => {
      packages  = []
      downloads = concat(local.common_downloads, ["load/operator.json /etc/dpaxos/operator.json dpaxos"])
      units = {
        for unit in ["dpaxos-init.service"] : unit => file("${path.module}/files/${unit}") if name == local.names[0]
      }
      files = [
        {
          path = "/etc/dpaxos/environment"
          content = join("\n", [
            "DPAXOS_SERVER=${join(",", zone.nats_urls)}",
            "DPAXOS_ZONE=${name}",
            "DPAXOS_CREDENTIALS=/etc/dpaxos/operator.json",
            "DPAXOS_CA=/etc/dpaxos/ca.pem",
            "",
          ])
        },
        { path = "/usr/local/sbin/dpaxos-operator", permissions = "0755", content = file("${path.module}/files/dpaxos-operator") },
      ]
    }
  }

  cloud_configs = {
    for name, setup in merge(local.node_setups, local.load_setups) : name => {
      # Debian's package would start a server of its own, with no password. This masks its unit beforehand.
      bootcmd        = [["ln", "-sf", "/dev/null", "/etc/systemd/system/nats-server.service"]]
      package_update = true
      packages       = concat(["awscli", "nodejs", "npm"], setup.packages)
      write_files = concat(
        [
          { path = "/usr/local/sbin/dpaxos-install", permissions = "0755", content = file("${path.module}/files/dpaxos-install") },
          { path = "/etc/dpaxos/bucket", content = "${var.bucket.name} ${var.bucket.region}\n" },
          { path = "/etc/dpaxos/downloads", content = join("", formatlist("%s\n", setup.downloads)) },
        ],
        [for unit, content in setup.units : { path = "/etc/systemd/system/${unit}", content = content }],
        setup.files,
      )
      runcmd = concat(
        [
          ["useradd", "--system", "--shell", "/usr/sbin/nologin", "dpaxos"],
          ["/usr/local/sbin/dpaxos-install"],
          ["systemctl", "daemon-reload"],
        ],
        [for unit in keys(setup.units) : ["systemctl", "enable", "--now", "--no-block", unit]],
      )
    }
  }
}
