import { createHash } from "node:crypto";
import type { ByteString } from "./byte-string.js";

/** The 32 bytes of the SHA-256 of `bytes`. Unlike `hashOf`, it can stand for a text, as nobody can find a collision. */
export function sha256(bytes: ByteString): ByteString {
  return createHash("sha256").update(bytes, "latin1").digest().toString("latin1");
}
