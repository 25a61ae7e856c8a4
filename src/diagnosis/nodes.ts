/** Finds the problems that nodes report about themselves. */
import type { NodeStatus } from "../sdk/types.js";
import { clockOffsetMsMax } from "../kv/transaction.js";
import { formatCount, formatBytes, quote } from "../base/text.js";
import { listed, namesOf, problem, type Problem } from "./problem.js";

/** This agrees with the alert in docs/monitoring/alerts.yml. */
const freeShareMin = 0.1;

function stateProblem(node: NodeStatus): Problem | undefined {
  const { name, state } = node;
  switch (state) {
    case "disk-failed":
      return problem(
        "disk-failed",
        [node],
        `${name} cannot write, so it counts as down: ${node.problem ?? "its disk fails"}.`,
        "Free space or mend the disk, and keep the data directory. It serves again once a write succeeds.",
      );
    case "stranger":
      if (node.refused.includes(name)) return undefined;
      return problem(
        "stranger",
        [node],
        `${name} runs without the data of the member of that name, so it stays out and counts as down.`,
        `Check --data and that its volume is mounted, and start it on the data that it had. If that is lost, run "dpaxos member replace ${name}".`,
      );
    case "uninitialized":
      return problem(
        "uninitialized",
        [node],
        `${name} has not joined the cluster.`,
        "It joins when it hears a member. Check its connection for peers, and the name in its cluster file.",
      );
    case "waiting":
    case "removed":
      return problem("stranger", [node], `${node.problem ?? name}.`, '"dpaxos member list" shows the members.');
    case "up":
    case "down":
      return undefined;
  }
}

function spaceProblem(node: NodeStatus): Problem | undefined {
  const { name, disk, state } = node;
  if (!disk || state === "disk-failed" || disk.freeBytes >= freeShareMin * disk.totalBytes) return undefined;
  const room = `${formatBytes(disk.freeBytes)} of ${formatBytes(disk.totalBytes)} free`;
  return problem(
    "disk-low",
    [node],
    `The disk of ${name} is nearly full: ${room}, and its data takes ${formatBytes(disk.dataBytes)}.`,
    "Grow the volume or remove other files. On a full disk the node counts as down.",
  );
}

function restorePieceProblem(node: NodeStatus): Problem | undefined {
  if (!node.overloaded) return undefined;
  return problem(
    "overloaded",
    [node],
    `${node.name} is overloaded: it has just told requests to wait, and holds ${node.waiting}.`,
    'Send less, or take busy partitions off it with "dpaxos leader handoff". Check its processor and its disk.',
  );
}

function damageProblem(node: NodeStatus): Problem | undefined {
  if (node.damaged === 0) return undefined;
  return problem(
    "copies-damaged",
    [node],
    `${node.name} has a damaged copy of ${formatCount(node.damaged, "partition")}.`,
    'It repairs them from replicas that are up. Check its disk and its log, and run "dpaxos partition verify".',
  );
}

function stopProblem(node: NodeStatus): Problem | undefined {
  if (node.stopped.length === 0) return undefined;
  const stops = node.stopped.map(({ partition, cause }) => `${quote(partition)} (${cause})`);
  return problem(
    "partition-stopped",
    [node],
    `${node.name} has stopped its part in ${listed(stops)}. Other replicas serve if they have a quorum.`,
    "Keep its log, which names all such partitions. Upgrade the node if the cause says so; otherwise report the bug, and restart the node.",
  );
}

function transactionProblems(node: NodeStatus): Problem[] {
  return (node.stuckTransactions ?? []).map(({ transaction, partition, state, waitsFor, cause, ageMs, count }) => {
    const others = count > 1 ? `, with ${count - 1} more,` : "";
    const wait =
      state === "prepared"
        ? `holds keys of ${quote(partition)}, and waits for the decision of ${quote(waitsFor)}`
        : `has committed in ${quote(partition)}, and waits for ${quote(waitsFor)} to apply it`;
    return problem(
      "transaction-stuck",
      [node],
      `Transaction ${transaction}${others} is ${Math.round(ageMs / 1000)} s old. It ${wait}: ${cause}.`,
      `It finishes by itself once ${quote(waitsFor)} serves. If that partition's nodes are gone for good, abandon them.`,
    );
  });
}

/**
 * Finds clones. Two processes may answer to one name, and only the first answer is kept, so the peers' reports are used
 * too.
 */
export function cloneProblems(nodes: NodeStatus[]): Problem[] {
  const refused = new Set(nodes.flatMap((node) => node.refused));
  return nodes
    .filter(({ name }) => refused.has(name))
    .map((node) => {
      const { name, state } = node;
      const cause = state === "stranger" && node.problem !== null ? ` It says: ${node.problem}.` : "";
      return problem(
        "clone",
        [node],
        `A process runs as ${name} on a clone or an old copy of its data directory, and is refused.${cause}`,
        `Stop the process whose /readyz and log say that it is refused. If no other runs as ${name}, start it on its latest data, or on an empty directory and run "dpaxos member replace ${name}".`,
      );
    });
}

export function nodeProblems(node: NodeStatus): Problem[] {
  return [stateProblem, spaceProblem, restorePieceProblem, damageProblem, stopProblem, transactionProblems].flatMap(
    (check) => check(node) ?? [],
  );
}

/**
 * Finds clocks that differ from the median, so this client's own clock does not matter. Half of each round trip is
 * allowed as error.
 */
export function clockProblems(nodes: NodeStatus[]): Problem[] {
  const clocks = nodes.flatMap((node) =>
    node.clockOffsetMs === null ? [] : [{ node, offsetMs: node.clockOffsetMs, uncertaintyMs: (node.rttMs ?? 0) / 2 }],
  );
  const median = clocks.toSorted((a, b) => a.offsetMs - b.offsetMs)[Math.floor(clocks.length / 2)];
  if (!median) return [];
  return clocks.flatMap(({ node, offsetMs, uncertaintyMs }) => {
    const aheadMs = offsetMs - median.offsetMs;
    if (Math.abs(aheadMs) - uncertaintyMs - median.uncertaintyMs <= clockOffsetMsMax) return [];
    const offset = `${Math.round(Math.abs(aheadMs) / 100) / 10} s ${aheadMs > 0 ? "ahead of" : "behind"}`;
    const message = `The clock of ${node.name} is ${offset} that of ${median.node.name}. Keys may expire, and locks pass on, that much too early.`;
    return [problem("clock-offset", [node], message, "Check the time service (NTP) of its host.")];
  });
}

export function versionProblems(nodes: NodeStatus[]): Problem[] {
  const answering = nodes.filter(({ state }) => state !== "down");
  const versions = [...new Set(answering.map(({ version }) => version))];
  if (versions.length < 2) return [];
  const groups = versions.map((version) => {
    const names = namesOf(answering.filter((node) => node.version === version));
    return `${version ?? "an unknown one"} on ${names.length > 3 ? formatCount(names.length, "node") : listed(names)}`;
  });
  const message = `The nodes run different versions: ${groups.join("; ")}.`;
  return [problem("mixed-versions", answering, message, "Finish the upgrade, one node at a time.")];
}
