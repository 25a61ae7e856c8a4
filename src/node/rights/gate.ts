import { fromByteString } from "../../base/byte-string.js";
import type { Clock } from "../../base/environment.js";
import type { Membership } from "../../cluster/membership.js";
import { allRules, ruleFor } from "../../cluster/policy-rules.js";
import { changedUsers } from "../../cluster/user-changes.js";
import { withoutEmptyZones, type PolicyRule } from "../../model/policy.js";
import { userOf } from "../../security/client-ids.js";
import { rightsIn, type RightsTable, type Tenant } from "../../security/rights-table.js";
import { isListing, needsOperator } from "../../security/roles.js";
import { withAnswerHook, withRequest, type Call } from "../../wire/call.js";
import { requestTable } from "../../wire/request-table.js";
import type { Answer } from "../../wire/requests.js";
import type { Member } from "../member.js";
import type { Observer } from "../observer.js";
import type { AuditLog } from "./audit-log.js";
import { callerOf, withAudit } from "./audited-actions.js";
import { operatorsOnly, refusalOf, type KnownPartitions, type Refusal } from "./grant-checks.js";
import { HeldWatches } from "./held-watches.js";
import { RateLimits } from "./rate-limits.js";
import { answerForTenant } from "./tenant-answers.js";
import { serveListing } from "./tenant-listing.js";

/** What a node answers for an id that it does not know. */
const notHere: Answer = { type: "elsewhere", node: null, doubtful: false };

interface GateOptions {
  name: string;
  clock: Clock;
  observer: Pick<Observer, "count">;
  audit: AuditLog;
  /** The cluster file's rules for new partitions. */
  fileRules: PolicyRule[];
  member: () => Member | undefined;
  /** False once the node has been refused as a clone, and so must leave calls unanswered. */
  mayAnswer: () => boolean;
  /** Serves a call that has passed. */
  serve: (call: Call) => void;
}

/**
 * Every call passes here before the node serves it, whichever front door it has come through. The gate holds a user to
 * its role, its grants and its rate, ends its watches when a right is revoked, and feeds the audit log.
 */
export class Gate {
  readonly #options: GateOptions;
  readonly #rates: RateLimits;
  readonly #watches: HeldWatches;
  readonly #partitions: KnownPartitions;
  #membership: Membership | undefined;
  #rights: RightsTable = rightsIn({});

  constructor(options: GateOptions) {
    const { clock, fileRules, member } = options;
    this.#options = options;
    const resume = (call: Call): void => {
      if (options.mayAnswer()) this.#check(call, this.#rights.tenantOf(call.client));
    };
    this.#rates = new RateLimits({ ...options, resume });
    this.#watches = new HeldWatches((client) => clock.soon(() => this.#endSubscriptions((other) => other === client)));
    this.#partitions = {
      infoOf: (id) => member()?.partitions.table.infoOf(id),
      ruleFor: (name) => {
        const rule = ruleFor(allRules(this.#membership ?? {}, fileRules), fromByteString(name)) ?? {};
        return withoutEmptyZones(rule, member()?.cluster.topology.sizes ?? new Map());
      },
    };
  }

  submit(call: Call): void {
    if (call.privilege === undefined) {
      const tenant = this.#rights.tenantOf(call.client);
      const due = tenant ? this.#rates.admit(call, tenant.stored) : call;
      if (due) this.#check(due, tenant);
    } else {
      this.#options.serve(call.privilege === "operator" && needsOperator(call.request) ? this.#audited(call) : call);
    }
  }

  /** Enforces the rights in a later membership, also on the watches that are open. */
  updateMembership(membership: Membership): void {
    const before = this.#membership;
    this.#membership = membership;
    this.#rights = rightsIn(membership);
    if (!before || before === membership) return;
    this.#options.audit.membershipChange(before, membership);
    const regranted = new Set<string | undefined>();
    for (const { before: old, after } of changedUsers(before.users, membership.users)) {
      if (old.requestsPerSecond !== after.requestsPerSecond) this.#rates.update(after);
      if (JSON.stringify(old.grants) !== JSON.stringify(after.grants)) regranted.add(after.user);
    }
    if (regranted.size === 0) return;
    // The directory may be in the middle of the step that has brought this change.
    this.#options.clock.soon(() => {
      this.#watches.end((call) => (regranted.has(userOf(call.client)) ? this.#refusalOfHeld(call) : undefined));
      this.#endSubscriptions((client) => regranted.has(userOf(client)));
    });
  }

  /** Passes on the calls that wait for their turn, so that they get an answer before the node stops. */
  close(): void {
    this.#rates.flush();
    this.#options.audit.close();
  }

  #check(call: Call, tenant: Tenant | undefined): void {
    const { clock, serve } = this.#options;
    const { request } = call;
    const { right, admission } = requestTable[request.type];
    if (!tenant?.hasGrants) {
      if (needsOperator(request)) call.answer(this.#refuse(call, { cause: operatorsOnly(request), isHidden: false }));
      else serve(admission === "watch" ? this.#watches.hold(call) : call);
      return;
    }
    const refusal = refusalOf(request, tenant, this.#partitions);
    if (refusal) call.answer(this.#refuse(call, refusal));
    else if (isListing(request)) serveListing(withRequest(call, request), tenant, clock, serve);
    else if (admission === "watch") serve(this.#watches.hold(call));
    else if (right === "delete") serve(this.#audited(call));
    else if (request.type !== "status" && request.type !== "locate") serve(call);
    else serve(withAnswerHook(call, (answer) => answerForTenant(answer, tenant)));
  }

  #refusalOfHeld(call: Call): Answer | undefined {
    const tenant = this.#rights.tenantOf(call.client);
    // A request that spans partitions was filtered by the old grants, so its client must ask again.
    if (requestTable[call.request.type].right === "filtered") return notHere;
    const refusal = tenant?.hasGrants ? refusalOf(call.request, tenant, this.#partitions) : undefined;
    return refusal && this.#refuse(call, refusal);
  }

  /** Their clients ask again, and are then checked. */
  #endSubscriptions(isOf: (client: string) => boolean): void {
    this.#options.member()?.subscriptions.streams.endAllOf(isOf);
  }

  #refuse(call: Call, { cause, isHidden }: Refusal): Answer {
    if (cause === undefined) return notHere;
    this.#options.audit.refusal({ ...callerOf(call), request: call.request.type, cause });
    return isHidden ? notHere : { type: "refused", code: "DENIED", message: cause };
  }

  #audited(call: Call): Call {
    return withAudit(call, this.#options.audit, this.#partitions, this.#membership);
  }
}
