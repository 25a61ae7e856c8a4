/** The bearer tokens that grant a role at a node's gateway. No error from this file repeats a token. */
import { createHash, timingSafeEqual } from "node:crypto";
import { readBounded } from "../cluster/file/text.js";
import { InvalidArgumentError } from "../base/errors.js";

export const callerRoles = ["client", "operator"] as const;
export type CallerRole = (typeof callerRoles)[number];
export type Tokens = Partial<Record<CallerRole, string>>;

const tokenBytesMax = 512;
/** What RFC 6750 lets a bearer token hold, at a length that cannot be guessed. */
const tokenPattern = /^[\w.~+/-]{16,}=*$/;

/** Reads each role's token from its file, or if none is given, from its environment variable. */
export function loadTokens(files: Tokens, environment: Record<string, string | undefined>): Tokens {
  const tokens: Tokens = {};
  for (const role of callerRoles) {
    const [file, flag, variable] = [files[role], `--${role}-token-file`, `DPAXOS_${role.toUpperCase()}_TOKEN`];
    const token = (file === undefined ? environment[variable] : readToken(flag, file))?.trim();
    if (token === undefined) continue;
    // An empty variable is refused too, as a secret that failed to load must not leave the port open.
    if (token.length > tokenBytesMax || !tokenPattern.test(token)) {
      throw new InvalidArgumentError(
        `${file === undefined ? variable : `the file of ${flag}`} must hold one token of 16 to ${tokenBytesMax} ` +
          'letters, digits and "-._~+/"; make one with "openssl rand -hex 32"',
      );
    }
    tokens[role] = token;
  }
  if (tokens.client !== undefined && tokens.client === tokens.operator)
    throw new InvalidArgumentError("the client token and the operator token are the same; give each role its own");
  return tokens;
}

function readToken(flag: string, path: string): string {
  try {
    return Buffer.from(readBounded(path, 2 * tokenBytesMax)).toString();
  } catch {
    // The path may be the token itself, given in place of its file.
    throw new InvalidArgumentError(`the file of ${flag} cannot be read; give its path, and not what it holds`);
  }
}

/**
 * The role whose token is `given`. It compares digests, so its running time reveals nothing of a token, not even the
 * length.
 */
export function roleOf(given: string, tokens: Tokens): CallerRole | undefined {
  const digestOf = (text: string): Buffer => createHash("sha256").update(text).digest();
  const digest = digestOf(given);
  const matches = callerRoles.filter((role) => {
    const token = tokens[role];
    return token !== undefined && timingSafeEqual(digest, digestOf(token));
  });
  return matches[0];
}
