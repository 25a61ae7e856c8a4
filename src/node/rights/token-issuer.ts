import type { Clock, Random } from "../../base/environment.js";
import { DPaxosError, messageOf } from "../../base/errors.js";
import { launch } from "../../base/task.js";
import { withNewKey } from "../../cluster/user-changes.js";
import { swapMembership } from "../../directory/records.js";
import type { RpcClient } from "../../rpc/rpc-client.js";
import { userOf } from "../../security/client-ids.js";
import { rightsIn } from "../../security/rights-table.js";
import { signToken } from "../../security/signed-tokens.js";
import { unavailable, type CallOf } from "../../wire/call.js";
import { anonymous } from "../../wire/subjects.js";
import { tokensNeedVersion2 } from "../../wire/token-requests.js";
import type { KnownCluster } from "../known-cluster.js";

const directoryTimeoutMs = 4000;

interface TokenIssuerOptions {
  cluster: Pick<KnownCluster, "genesis" | "membership" | "clusterVersion">;
  /** The node's own client. */
  rpc: RpcClient;
  clock: Clock;
  random: Random;
}

/** Signs tokens with the cluster's newest key, so that no client ever holds a key. The gate has checked the rights. */
export class TokenIssuer {
  readonly #options: TokenIssuerOptions;
  #isMakingKey = false;

  constructor(options: TokenIssuerOptions) {
    this.#options = options;
  }

  submit(call: CallOf<"deviceToken" | "userToken">): void {
    const { cluster, clock } = this.#options;
    const { request } = call;
    if (cluster.clusterVersion < 2)
      return call.answer({ type: "refused", code: "INVALID_ARGUMENT", message: tokensNeedVersion2 });
    const key = cluster.membership.signingKeys?.at(-1);
    if (!key) {
      this.#makeFirstKey();
      return call.answer(unavailable("the cluster has no signing key yet, and making one needs its directory"));
    }
    const endsAtMs = Math.floor(clock.wallMs()) + request.ttlMs;
    const user = request.type === "userToken" ? request.user : (userOf(call.client) ?? anonymous);
    const scope = request.type === "userToken" ? undefined : request.scope;
    const hasGrants = rightsIn(cluster.membership).tenantNamed(user)?.hasGrants ?? false;
    const claims = { user, scope, hasGrants, endsAtMs };
    signToken(claims, cluster.genesis.id, key).then(
      (token) => call.answer({ type: "token", token, endsAtMs }),
      (error: unknown) => call.answer(unavailable(`the token could not be signed: ${messageOf(error)}`)),
    );
  }

  /** If several nodes try at once, one wins, and all get its key with the next membership. */
  #makeFirstKey(): void {
    const { cluster, rpc, clock, random } = this.#options;
    if (this.#isMakingKey) return;
    this.#isMakingKey = true;
    const next = { ...cluster.membership, signingKeys: withNewKey([], random, clock.wallMs(), false) };
    const ended = (result: unknown): void => {
      this.#isMakingKey = false;
      if (result instanceof Error && !(result instanceof DPaxosError)) throw result;
    };
    launch(swapMembership(rpc, next, directoryTimeoutMs), ended, ended);
  }
}
