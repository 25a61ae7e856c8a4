import type { ChangeProgress } from "../../../admin/progress.js";
import type { Session } from "../../../sdk/session.js";
import type { CallOptions } from "../../../sdk/types.js";
import type { Zones } from "../../../cluster/topology.js";
import { UnavailableError } from "../../../base/errors.js";
import { nameOf } from "../../../model/node-id.js";
import { withSession } from "../../connection/connect.js";
import { defineCommand, withConnection } from "../../input/options.js";
import { printNotice, print, printJson } from "../../output/print.js";
import { tableLines } from "../../output/table.js";
import { progressLines } from "./change.js";

/** How long to wait for the directory. After that, the list is the one that this client got on connecting. */
const directoryMsMax = 3000;

async function readState(
  session: Session,
  call: Required<CallOptions>,
): Promise<{ zones: Zones | undefined; change: ChangeProgress | null }> {
  const [{ readClusterInfo }, { readChangeProgress }] = await Promise.all([
    import("../../../directory/cluster-info.js"),
    import("../../../admin/progress.js"),
  ]);
  const timeoutMs = Math.min(call.timeoutMs, directoryMsMax);
  try {
    const { membership } = await session.perform(readClusterInfo(session.connection, timeoutMs), call.signal);
    const isOver = membership.settled >= membership.epoch;
    return {
      zones: membership.zones,
      change: isOver
        ? null
        : await session.perform(readChangeProgress(session.connection, membership.epoch, timeoutMs), call.signal),
    };
  } catch (error) {
    if (!(error instanceof UnavailableError)) throw error;
    printNotice("The directory does not answer, so this list may be out of date.");
    return { zones: undefined, change: null };
  }
}

export const memberListCommand = defineCommand({
  command: "list",
  describe: "List the members, and show how far a change has come",
  builder: (parser) =>
    withConnection(parser).example("$0 member list", "A node that is not listed can be switched off"),
  handler: (args) =>
    withSession(args, async (session, call) => {
      const [sdk, cluster] = await Promise.all([
        import("../../../sdk/client.js"),
        import("../../../cluster/topology.js"),
      ]);
      const { zones, change } = await readState(session, call);
      const topology = zones ? new cluster.Topology(zones) : session.connection.topology;
      const { nodes } = await new sdk.Client(session).status(call);
      const members = topology.zones.flatMap((zone) =>
        [
          ...new Set([...topology.membersIn(zone), ...topology.barred.filter((id) => topology.zoneOf(id) === zone)]),
        ].map((id) => {
          const name = nameOf(id);
          const state = topology.nodeNamed(name) === id ? nodes.find((node) => node.name === name)?.state : undefined;
          return { name, zone, role: topology.stateOf(id) ?? "member", state: state ?? "down" };
        }),
      );
      const drained = topology.zones.filter((zone) => !members.some((member) => member.zone === zone));
      if (args.json) return printJson({ members, drainedZones: drained, change });
      await print(
        ...tableLines([
          ["NODE", "ZONE", "ROLE", "STATE"],
          ...members.map(({ name, zone, role, state }) => [name, zone, role, state]),
        ]),
        ...drained.map((zone) => `Zone ${zone} is drained.`),
        ...(change ? ["", "A change is under way.", ...progressLines(change)] : []),
      );
    }),
});
