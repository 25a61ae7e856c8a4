import { clientTokenUser } from "../security/client-ids.js";
import type { VerifiedToken } from "../security/signed-tokens.js";
import type { CallerRole } from "./tokens.js";

/** Who a gateway's caller has proved to be. */
export interface Principal {
  readonly role: CallerRole;
  /** The user whose grants and limits apply. An operator has none, and this is then empty. */
  readonly user: string;
  /** Set if the caller has a signed token, which has an end. A device's also has a scope. */
  readonly token?: VerifiedToken;
}

/** Who has one of the two tokens that a node is started with. */
export const principalOfRole: Record<CallerRole, Principal> = {
  client: { role: "client", user: clientTokenUser },
  operator: { role: "operator", user: "" },
};
