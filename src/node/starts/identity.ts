import { z } from "zod";
import type { ClusterConfig } from "../../model/cluster-config.js";
import { genesisSchema, type Genesis } from "../../cluster/genesis.js";
import { firstMembership, membershipSchema, type Membership } from "../../cluster/membership.js";
import { InvalidArgumentError } from "../../base/errors.js";
import { countSchema, DamageError } from "../../base/encoding.js";
import { nodeIdOf, type NodeId } from "../../model/node-id.js";
import { randomToken, type Random } from "../../base/environment.js";
import { layout } from "../../storage/layout.js";
import type { Store } from "../../storage/store.js";
import { startsSchema, type StoredStarts } from "./own-start.js";

const recordSchema = z.object({ cluster: z.string(), name: z.string(), incarnation: z.string(), boot: countSchema });

export interface Members {
  genesis: Genesis;
  roster: Membership;
}

export interface Identity {
  self: NodeId;
  boot: number;
  /** What the last start stored of itself, from cluster version 2 on. */
  starts: StoredStarts | undefined;
  /** Undefined until the node has been made a member. It may have been removed since. */
  members: Members | undefined;
}

/** Rule 12: an empty disk makes a new node. Each start counts a boot, which must be synced before the node speaks. */
export function takeIdentity(store: Store, config: ClusterConfig, name: string, random: Random): Identity {
  try {
    const stored = store.readRecord(layout.identity, recordSchema);
    if (stored && (stored.cluster !== config.name || stored.name !== name)) {
      throw new InvalidArgumentError(
        `it holds node ${stored.name} of cluster ${stored.cluster}, not ${name} of ${config.name}; use another directory`,
      );
    }
    const genesis = store.readRecord(layout.genesis, genesisSchema);
    const members = genesis && {
      genesis,
      roster: store.readRecord(layout.membership, membershipSchema) ?? firstMembership(genesis),
    };
    const starts = store.readRecord(layout.starts, startsSchema);
    const incarnation = stored?.incarnation ?? randomToken(random, 10);
    const boot = (stored?.boot ?? 0) + 1;
    store.writeRecord(layout.identity, { cluster: config.name, name, incarnation, boot });
    return { self: nodeIdOf(name, incarnation), boot, starts, members };
  } catch (error) {
    if (!(error instanceof DamageError)) throw error;
    throw new InvalidArgumentError(
      "the node's identity is damaged in both its copies, so the node must not vote again",
    );
  }
}
