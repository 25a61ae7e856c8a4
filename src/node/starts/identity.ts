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

const identitySchema = z.object({ cluster: z.string(), name: z.string(), incarnation: z.string(), boot: countSchema });

/** The two records that describe a cluster: how it was founded, and who its members are now. */
export interface ClusterRecords {
  genesis: Genesis;
  membership: Membership;
}

export interface Identity {
  self: NodeId;
  boot: number;
  /** What the last start stored of itself, from cluster version 2 on. */
  starts: StoredStarts | undefined;
  /** Undefined until the node has been made a member. It may have been removed since. */
  records: ClusterRecords | undefined;
}

/**
 * Reads the node's identity, or draws a new incarnation if the disk is empty (rule 12). It also writes the next boot number,
 * which must be synced before the node sends anything.
 */
export function loadIdentity(store: Store, config: ClusterConfig, name: string, random: Random): Identity {
  try {
    const stored = store.readRecord(layout.identity, identitySchema);
    if (stored && (stored.cluster !== config.name || stored.name !== name)) {
      throw new InvalidArgumentError(
        `it holds node ${stored.name} of cluster ${stored.cluster}, not ${name} of ${config.name}; use another directory`,
      );
    }
    const genesis = store.readRecord(layout.genesis, genesisSchema);
    const records = genesis && {
      genesis,
      membership: store.readRecord(layout.membership, membershipSchema) ?? firstMembership(genesis),
    };
    const starts = store.readRecord(layout.starts, startsSchema);
    const incarnation = stored?.incarnation ?? randomToken(random, 10);
    const boot = (stored?.boot ?? 0) + 1;
    store.writeRecord(layout.identity, { cluster: config.name, name, incarnation, boot });
    return { self: nodeIdOf(name, incarnation), boot, starts, records };
  } catch (error) {
    if (!(error instanceof DamageError)) throw error;
    throw new InvalidArgumentError(
      "the node's identity is damaged in both its copies, so the node must not vote again",
    );
  }
}
