import { namePattern, type ClusterConfig, type ZoneConfig } from "../../model/cluster-config.js";
import { machinesOf } from "./machines.js";
import { checkShape, type FileShape } from "./schema.js";
import { decodeText, errorAt, readBounded } from "./text.js";
import { parseYaml, type Path, type Source } from "./yaml.js";
import { completePolicy, policyProblem, type PolicyRule } from "../../model/policy.js";

export const fileBytesMax = 1024 * 1024;

/** Reads and checks a cluster file. Any fault is an `InvalidArgumentError` of one line. */
export function loadClusterFile(path: string): ClusterConfig {
  return parseClusterFile(readBounded(path, fileBytesMax), path);
}

/** Checks a cluster file in YAML or JSON. Any fault is an `InvalidArgumentError` of the form `file:line: cause`. */
export function parseClusterFile(bytes: Uint8Array, fileName: string): ClusterConfig {
  if (bytes.length > fileBytesMax)
    throw errorAt(fileName, 1, "the file is larger than the 1 MiB that a cluster file may be");
  const source = parseYaml(decodeText(bytes, fileName), fileName);
  const shape = checkShape(source);
  const zones = zonesOf(shape, source);
  return {
    name: shape.name,
    zones,
    rttMs: roundTripsOf(shape, source),
    localRttMs: shape.localRttMs ?? 0,
    repairAfterMs: shape.repairAfterMs ?? 300_000,
    partitions: rulesOf(shape, zones, source),
  };
}

function zonesOf(shape: FileShape, source: Source): ZoneConfig[] {
  // Names must be unique in any letter case: commands accept a zone or a node as the same argument, and names become
  // folders on file systems that may ignore case.
  const owners = new Map<string, { label: string; path: Path }>();
  const claim = (kind: "zone" | "node", name: string, path: Path): void => {
    const label = `${kind} "${name}"`;
    const owner = owners.get(name.toLowerCase());
    if (owner !== undefined) {
      const line = source.lineOf(owner.path);
      const clash =
        owner.label === label
          ? `appears twice, first on line ${line}`
          : `has the name of ${owner.label} on line ${line}`;
      throw source.error(path, `${label} ${clash}; give every zone and node a name of its own`);
    }
    owners.set(name.toLowerCase(), { label, path });
  };

  return [...shape.zones].map(([name, zone]) => {
    claim("zone", name, ["zones", name]);
    const nodes = Array.isArray(zone.nodes)
      ? zone.nodes
      : Array.from({ length: zone.nodes }, (_, index) => `${name}-${index + 1}`);
    for (const [index, node] of nodes.entries()) {
      const path = ["zones", name, "nodes", index];
      if (!namePattern.test(node)) {
        throw source.error(
          path,
          `node "${node}" has more than 63 characters; shorten the zone's name or list its nodes`,
        );
      }
      claim("node", node, path);
    }
    const machines = zone.machines === undefined ? {} : { machines: machinesOf(name, nodes, zone.machines, source) };
    return { name, nodes, nats: [zone.nats ?? []].flat(), ...machines };
  });
}

function roundTripsOf(shape: FileShape, source: Source): ClusterConfig["rttMs"] {
  const names = [...shape.zones.keys()];
  const checkZone = (zone: string, path: Path): void => {
    if (shape.zones.has(zone)) return;
    throw source.error(path, `there is no zone "${zone}"; the zones are ${names.join(", ")}`);
  };
  for (const [from, row] of shape.rttMs ?? []) {
    checkZone(from, ["rttMs", from]);
    for (const to of row?.keys() ?? []) checkZone(to, ["rttMs", from, to]);
  }

  const between = (from: string, to: string): number => {
    const there = shape.rttMs?.get(from)?.get(to);
    const back = shape.rttMs?.get(to)?.get(from);
    if (from === to) {
      if (there === undefined || there === 0) return 0;
      const cause = `the round trip from "${from}" to itself must be 0; localRttMs sets the time between nodes`;
      throw source.error(["rttMs", from, to], cause);
    }
    if (there !== undefined && back !== undefined && there !== back) {
      const other = `${there} on line ${source.lineOf(["rttMs", from, to])}`;
      const cause = `the round trip between "${from}" and "${to}" is ${back} here and ${other}; give it once`;
      throw source.error(["rttMs", to, from], cause);
    }
    const ms = there ?? back;
    if (ms !== undefined) return ms;
    const cause = `no round-trip time between "${from}" and "${to}"; under rttMs, add ${from}: { ${to}: MILLISECONDS }`;
    throw source.error(shape.rttMs === undefined ? ["zones", to] : ["rttMs", from], cause);
  };
  return new Map(names.map((from) => [from, new Map(names.map((to) => [to, between(from, to)]))]));
}

function rulesOf(shape: FileShape, zones: ZoneConfig[], source: Source): PolicyRule[] {
  const rules = shape.partitions ?? [];
  const sizes = new Map(zones.map((zone) => [zone.name, zone.nodes.length]));
  for (const [index, rule] of rules.entries()) {
    for (const field of ["zones", "mirrors"] as const) {
      const repeated = rule[field]?.find((zone, position, all) => all.indexOf(zone) < position);
      if (repeated === undefined) continue;
      throw source.error(["partitions", index, field], `${field} lists "${repeated}" twice; keep one`);
    }
    // The default `nodeFailures` adapts to small zones, so the answer is the same wherever a partition is created.
    const problem = policyProblem(completePolicy(rule, sizes, zones[0]?.name ?? ""), sizes);
    if (problem !== undefined) throw source.error(["partitions", index, problem.field], problem.message);
  }
  return rules;
}
