import { isUtf8 } from "node:buffer";
import type { Entry } from "../client/types.js";
import { counted } from "./output.js";

export type EntryJson = { key: string; revision: number } & ({ value: string } | { valueBase64: string });

const previewCharactersMax = 60;

/** JSON cannot hold bytes that are not UTF-8, so those go under another name, which no script can take for text. */
export function entryJson({ key, value, revision }: Entry): EntryJson {
  const bytes = Buffer.from(value);
  return isUtf8(bytes)
    ? { key, value: bytes.toString(), revision }
    : { key, valueBase64: bytes.toString("base64"), revision };
}

/** As much of a value as fits in a table. */
export function valuePreview(value: Uint8Array): string {
  if (!isUtf8(value)) return `(${counted(value.length, "byte")}, not text)`;
  // A character has at most four bytes, so this holds at least one more than is shown.
  const characters = Array.from(Buffer.from(value.subarray(0, 4 * (previewCharactersMax + 1))).toString());
  const shown = characters.slice(0, previewCharactersMax).join("");
  return characters.length > previewCharactersMax ? `${shown}... (${counted(value.length, "byte")})` : shown;
}
