/** Restores the policy rules and the users' rights that a backup holds. */
import { InvalidArgumentError, DPaxosError } from "../base/errors.js";
import type { Task } from "../base/task.js";
import { quote } from "../base/text.js";
import type { Membership } from "../cluster/membership.js";
import { choicesText, withRule } from "../cluster/policy-rules.js";
import { Topology } from "../cluster/topology.js";
import { clusterVersionOf } from "../model/cluster-version.js";
import type { PolicyRule } from "../model/policy.js";
import type { ClusterConnection } from "../rpc/rpc-client.js";
import type { BackupSettings } from "./backup-format.js";
import { setRule } from "./policy-rules.js";
import { restoreUsers } from "./users.js";

export interface SettingsOptions {
  mapZones: (zones: string[]) => string[];
  overwrites: boolean;
  dryRun?: boolean | undefined;
  timeoutMs: number;
  /** Gets the pattern of each rule that is set, and the name of each user that is added. */
  reportSetting?: (kind: "rules" | "users", name: string) => void;
}

const remedy = "leave the rules and rights out with --no-settings";

/**
 * The saved rules that a restore has to set, with their zones mapped. A pattern that has a rule already keeps it, unless
 * `overwrites`. Throws if the cluster cannot take them all.
 */
function rulesToRestore(
  saved: PolicyRule[],
  membership: Membership,
  { mapZones, overwrites }: SettingsOptions,
): PolicyRule[] {
  const { sizes } = new Topology(membership.zones);
  let rules = membership.rules ?? [];
  const wanted = saved
    .map((rule) => ({
      ...rule,
      zones: rule.zones && mapZones(rule.zones),
      mirrors: rule.mirrors && mapZones(rule.mirrors),
    }))
    .filter((rule) => {
      const present = rules.find(({ match }) => match === rule.match);
      return !present || (overwrites && choicesText(present) !== choicesText(rule));
    });
  for (const rule of wanted) {
    try {
      rules = withRule(rules, rule, sizes);
    } catch (error) {
      if (!(error instanceof DPaxosError)) throw error;
      const cause = `the backup's rule for ${quote(rule.match)} cannot be set: ${error.message}`;
      throw new InvalidArgumentError(`${cause}; name the zones that stand for the old ones with --map, or ${remedy}`);
    }
  }
  return wanted;
}

/** Sets what the cluster lacks. It checks the rules before it changes anything. */
export function* restoreSettings(
  connection: ClusterConnection,
  saved: BackupSettings,
  membership: Membership,
  options: SettingsOptions,
): Task<void> {
  const { dryRun, timeoutMs, reportSetting } = options;
  if (saved.rules.length + saved.users.length > 0 && clusterVersionOf(membership) < 2) {
    throw new InvalidArgumentError(
      `the backup has rules or rights, which need version 2 of the cluster; see "dpaxos upgrade status", or ${remedy}`,
    );
  }
  const rules = rulesToRestore(saved.rules, membership, options);
  const known = new Set(membership.users?.map(({ user }) => user));
  const lacking = saved.users.map(({ user }) => user).filter((user) => !known.has(user));
  for (const user of dryRun ? lacking : yield* restoreUsers(connection, saved.users, timeoutMs))
    reportSetting?.("users", user);
  for (const rule of rules) {
    if (!dryRun) yield* setRule(connection, rule, timeoutMs);
    reportSetting?.("rules", rule.match);
  }
}
