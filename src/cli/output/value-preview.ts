import { isUtf8 } from "node:buffer";
import { formatCount } from "../../base/text.js";

const previewCharactersMax = 60;

/** The start of a value, short enough for a table's cell. For bytes that are not text it gives only their number. */
export function valuePreview(value: Uint8Array): string {
  if (!isUtf8(value)) return `(${formatCount(value.length, "byte")}, not text)`;
  // A character has at most four bytes, so this holds at least one more than is shown.
  const characters = Array.from(Buffer.from(value.subarray(0, 4 * (previewCharactersMax + 1))).toString());
  const shown = characters.slice(0, previewCharactersMax).join("");
  return characters.length > previewCharactersMax ? `${shown}... (${formatCount(value.length, "byte")})` : shown;
}
