/** Formats amounts and user-supplied text for messages, and matches words that users type. */

const messageLengthMax = 1500;

export function formatCount(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}

export function formatBytes(bytes: number): string {
  const units = ["B", "KiB", "MiB", "GiB", "TiB"];
  const power = Math.min(units.length - 1, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  const amount = bytes / 1024 ** power;
  return `${amount.toFixed(power > 0 && amount < 10 ? 1 : 0)} ${units[power] ?? ""}`;
}

/** Escapes the characters that would break a line, control a terminal, or look like a plain space. */
export function escapeInvisible(text: string): string {
  return text.replace(/(?! )[\p{Cc}\p{Cs}\p{Z}\p{Bidi_Control}\u200b\u2060\ufeff]/gu, (character) => {
    if (character === "\n") return "\\n";
    if (character === "\r") return "\\r";
    if (character === "\t") return "\\t";
    return `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  });
}

/** Quotes user-supplied text for a message, with invisible characters escaped and long text truncated. */
export function quote(text: string): string {
  return escapeInvisible(JSON.stringify(text.length > 70 ? `${text.slice(0, 67)}...` : text));
}

/**
 * Shortens a message that is too long to read, such as one that repeats a huge input. Its start and its end are kept.
 */
export function truncateMessage(message: string): string {
  if (message.length <= messageLengthMax) return message;
  const ends = message.length > 1_000_000 ? [message.slice(0, 1000), message.slice(-1000)] : [message];
  const text = ends.join("...").replace(/\S{200,}/g, (word) => `${word.slice(0, 60)}...${word.slice(-10)}`);
  return (text.length <= messageLengthMax ? text : `${text.slice(0, 600)}...${text.slice(-300)}`).toWellFormed();
}

/**
 * Returns the word of `words` that equals `given` apart from letter case, or else `given`, for the caller to refuse.
 */
export function normalizeCase<Given>(given: Given, words: readonly string[]): Given {
  if (typeof given !== "string" || words.includes(given)) return given;
  const matches = (word: string): boolean => word.length === given.length && word.toLowerCase() === given.toLowerCase();
  return (words.find(matches) ?? given) as Given;
}
