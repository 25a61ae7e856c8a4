/** Messages as JSON, in the one form that the commands print and HTTP sends. */
import type { Message, StoredMessage } from "../sdk/queue-types.js";
import { valueJson } from "./json-results.js";

export function messageJson({ partition, id, attempt, delivery, value }: Message): object {
  return { partition, id, attempt, delivery, ...valueJson(value) };
}

export function storedMessageJson({ partition, id, status, atMs, attempts, error, value }: StoredMessage): object {
  return { partition, id, status, atMs, attempts, error, ...valueJson(value) };
}
