# The zones and nodes of the cluster file. dpaxos checks the rest of the file itself.

locals {
  text      = trimprefix(file(var.zones_file), "\ufeff")
  file      = yamldecode(local.text)
  name_rule = "^\"[A-Za-z0-9][A-Za-z0-9_-]{0,62}\"$"

  # Addresses follow the order of the zones in the file, but decoding sorts them. So each is looked up in the text.
  zones_text = try(regex("(?s)\\bzones[\"']?\\s*:\\s*[^\\s\\[-].*", replace(local.text, "/(^|\\s)#.*/", "")), "")
  offsets = {
    for zone in try(keys(local.file.zones), []) :
    zone => try(length(regex("(?s)^.*?[\\s{,\"']${zone}[\"']?\\s*:", local.zones_text)), null)
  }
  zone_names = [
    for entry in sort([for zone, offset in local.offsets : format("%08d%s", coalesce(offset, 0), zone)]) :
    substr(entry, 8, -1)
  ]

  # A zone has a count of nodes or a list of names. With any other value, it has no nodes.
  listed_nodes = {
    for zone in local.zone_names : zone => try(
      [for index in range(local.file.zones[zone].nodes) : "${zone}-${index + 1}"],
      concat(local.file.zones[zone].nodes),
      [],
    )
  }

  # Terraform reads a bare 007 as the number 7 and a bare no as false, where dpaxos reads text.
  all_names = concat([try(local.file.name, null)], local.zone_names, values(local.listed_nodes)...)
  bad_names = concat(
    [for name in local.all_names : jsonencode(name) if !can(regex(local.name_rule, jsonencode(name)))],
    [for zone, offset in local.offsets : zone if offset == null],
  )
  bad_zones    = [for zone, nodes in local.listed_nodes : zone if length(nodes) < 1 || length(nodes) > 100]
  member_names = [for name in slice(local.all_names, 1, length(local.all_names)) : lower(jsonencode(name))]

  file_problems = compact([
    can(local.file.name) && length(local.zone_names) > 0 ? "" : "it needs name and zones",
    length(local.bad_names) == 0 ? "" : join(" ", [
      "a name reads as ${local.bad_names[0]}; use up to 63 letters, digits, \"-\" and \"_\",",
      "and put quotes around one that looks like a number or a truth value",
    ]),
    length(local.bad_zones) == 0 ? "" : "zone \"${local.bad_zones[0]}\" needs nodes: a count from 1 to 100, or a list of names",
    length(distinct(local.member_names)) == length(local.member_names) ? "" : "give every zone and node a name of its own",
  ])

  # Nothing is computed from an invalid file, so that the file's own error is the only one reported.
  zones = [for zone in local.zone_names : zone if length(local.file_problems) == 0]

  # A zone's `machines` is a count or a mapping, and each machine becomes a host. A host has the name of its first node.
  machines = {
    for zone in local.zones : zone => [
      for index, name in local.listed_nodes[zone] : try(
        "${zone}.${index % local.file.zones[zone].machines}",
        lower([for machine, nodes in local.file.zones[zone].machines : machine if contains(flatten([nodes]), name)][0]),
        "#${name}",
      )
    ]
  }
  host_nodes = {
    for zone in local.zones : zone => [
      for machine in distinct(local.machines[zone]) :
      [for index, name in local.listed_nodes[zone] : name if local.machines[zone][index] == machine]
    ]
  }
  node_list = flatten([
    for zone in local.zones : [
      for index, names in local.host_nodes[zone] : [
        for place, name in names :
        { name = name, zone = zone, host = names[0], host_index = index, place = place, is_alone = length(names) == 1 }
      ]
    ]
  ])
  server_counts = {
    for zone in local.zones :
    zone => local.on_loopback ? var.nats_servers : min(var.nats_servers, length(local.host_nodes[zone]))
  }
  server_list = flatten([
    for zone in local.zones : [
      for index in range(local.server_counts[zone]) : { name = "${zone}.${index + 1}", zone = zone, index = index }
    ]
  ])
}
