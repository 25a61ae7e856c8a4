/**
 * A generated name is a prefix, a random part, the number of a zone's directory, and a check value (rule 19). The check covers
 * all the rest and is keyed by the cluster's id. So a name that is chosen, or that another cluster has made, does not pass.
 */
import { createHmac } from "node:crypto";
import type { ByteString } from "../base/byte-string.js";
import { randomToken, type Random } from "../base/environment.js";

const [randomLength, numberLength, checkLength] = [15, 3, 10];

/** How many letters and digits follow the prefix. */
export const generatedLength = randomLength + numberLength + checkLength;

const ending = new RegExp(`^[0-9a-z]{${generatedLength}}$`);

function checkOf(clusterId: string, text: ByteString): string {
  const value = createHmac("sha256", clusterId).update(text, "latin1").digest().readUIntBE(0, 6);
  return value.toString(36).padStart(checkLength, "0");
}

export function generateName(clusterId: string, directory: number, prefix: ByteString, random: Random): ByteString {
  const text = prefix + randomToken(random, randomLength) + directory.toString(36).padStart(numberLength, "0");
  return text + checkOf(clusterId, text);
}

/** The number of the directory that a generated name points to. Undefined for any other name. */
export function directoryNumberIn(clusterId: string, name: ByteString): number | undefined {
  if (name.length < generatedLength || !ending.test(name.slice(-generatedLength))) return undefined;
  const text = name.slice(0, -checkLength);
  return name.endsWith(checkOf(clusterId, text)) ? parseInt(text.slice(-numberLength), 36) : undefined;
}
