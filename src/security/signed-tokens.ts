/** Signs and verifies the cluster's tokens, which are JSON Web Tokens. No error from this file repeats a token. */
import { z } from "zod";
import { DeniedError } from "../base/errors.js";
import type { SigningKey } from "../cluster/users.js";
import { tokenScopeSchema, type TokenScope } from "../wire/token-requests.js";

/** The only algorithm that is accepted, whatever a token's header says. */
const algorithm = "HS256";
const tokenBytesMax = 12 * 1024;

export interface TokenClaims {
  /** The user whose rights the token carries. It never allows more than that user may do at the time. */
  user: string;
  /** A device's token has a scope. A user's token has none. */
  scope: TokenScope | undefined;
  /** Whether the user had grants when the token was signed. A node that has not heard of them must not accept it. */
  hasGrants: boolean;
  /** The cluster's time at which it expires. */
  endsAtMs: number;
}

export interface VerifiedToken extends TokenClaims {
  keyId: number;
}

const payloadSchema = z.object({
  sub: z.string().regex(/^[\w-]{1,63}$/),
  exp: z.number(),
  granted: z.boolean(),
  dpaxos: tokenScopeSchema.optional(),
});

/** Whether the text begins as a signed token does, however damaged its rest is. */
export function looksSigned(token: string): boolean {
  return token.startsWith("eyJ");
}

export async function signToken(claims: TokenClaims, clusterId: string, key: SigningKey): Promise<string> {
  const { SignJWT } = await import("jose/jwt/sign");
  return new SignJWT({
    iss: clusterId,
    sub: claims.user,
    exp: claims.endsAtMs / 1000,
    granted: claims.hasGrants,
    dpaxos: claims.scope,
  })
    .setProtectedHeader({ alg: algorithm, typ: "JWT", kid: String(key.id) })
    .sign(key.secret);
}

/** Checks all but the token's expiry, which `endOfToken` does. Throws `DeniedError` with the cause. */
export async function verifyToken(
  token: string,
  clusterId: string,
  findKey: (id: number) => Promise<SigningKey | undefined>,
): Promise<VerifiedToken> {
  if (token.length > tokenBytesMax) throw new DeniedError("the token is too long to be one of this cluster's");
  const { compactVerify, decodeJwt, decodeProtectedHeader, errors } = await import("jose");
  let header: { alg?: string; kid?: unknown };
  let payload: { iss?: string };
  try {
    [header, payload] = [decodeProtectedHeader(token), decodeJwt(token)];
  } catch {
    throw new DeniedError("the token is altered or cut short: it does not decode");
  }
  if (header.alg === "none" || token.endsWith(".")) throw new DeniedError("the token is not signed");
  if (header.alg !== algorithm) throw new DeniedError(`the token is not signed with ${algorithm}`);
  if (payload.iss !== clusterId) throw new DeniedError("the token is another cluster's");
  const key = typeof header.kid === "string" ? await findKey(Number(header.kid)) : undefined;
  if (!key) throw new DeniedError(retiredKeyCause);
  try {
    await compactVerify(token, key.secret, { algorithms: [algorithm] });
  } catch (error) {
    if (!(error instanceof errors.JOSEError)) throw error;
    throw new DeniedError("the token is altered: its signature does not match");
  }
  const claims = payloadSchema.safeParse(payload).data;
  if (!claims) throw new DeniedError("the token lacks a claim that this cluster's tokens have");
  return {
    user: claims.sub,
    scope: claims.dpaxos,
    hasGrants: claims.granted,
    endsAtMs: Math.round(1000 * claims.exp),
    keyId: key.id,
  };
}

const retiredKeyCause = "the token's signing key is retired, or unknown to this node; get a new token";

/** Why a token that was verified is no longer valid, if it is not. */
export function endOfToken(token: VerifiedToken, keys: SigningKey[], nowMs: number): DeniedError | undefined {
  if (nowMs >= token.endsAtMs)
    return new DeniedError(`the token expired at ${new Date(token.endsAtMs).toISOString()}; get a new one`);
  return keys.some(({ id }) => id === token.keyId) ? undefined : new DeniedError(retiredKeyCause);
}
