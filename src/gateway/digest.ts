import { createHash } from "node:crypto";

/** A digest of the parts, in the form of `digestSchema`. Each part's length is included, so no two lists collide. */
export function digestOf(...parts: (string | Uint8Array)[]): string {
  const hash = createHash("sha256");
  for (const part of parts) hash.update(`${Buffer.byteLength(part)}:`).update(part);
  return hash.digest().toString("base64url", 0, 16);
}
