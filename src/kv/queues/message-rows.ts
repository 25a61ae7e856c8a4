/**
 * How a message is stored: as three reserved keys of its partition. So it is counted, checked, copied, held and erased as
 * keys are. After `queueKeyPrefix`, `s` ID has its state and `b` ID its value. `i` QUEUE STATUS TIME ORDER ID has the state
 * again, so that the messages of one status can be read in the order in which they come due.
 */
import { z } from "zod";
import { numberKey, type ByteString } from "../../base/byte-string.js";
import { countSchema, decode, decodeStored, encode } from "../../base/encoding.js";
import { labelProblem } from "./checks.js";
import { idInKey, messageKeyPrefix, orderKeyPrefix, valueKeyPrefix } from "./limits.js";

const statuses = ["waiting", "leased", "failed"] as const;
export type Status = (typeof statuses)[number];
const timeMsMax = 2 ** 48 - 1;

export interface MessageState {
  queue: ByteString;
  status: Status;
  /** By the partition's time: when it is due, when its lease ends, or when it has failed. */
  atMs: number;
  /** The revision at which it was enqueued, and its place in that transaction. They tell it from a later one of its id. */
  revision: number;
  place: number;
  /** How often it has been delivered. */
  attempts: number;
  valueBytes: number;
  /** Why its last delivery has failed. */
  error: ByteString | null;
}

const rowSchema = z.tuple([
  z.string(),
  z.enum(statuses),
  countSchema.max(timeMsMax),
  countSchema,
  countSchema.max(0xffff),
  countSchema,
  countSchema,
  z.string().nullable(),
]);

export function encodeState(state: MessageState): Uint8Array {
  const { queue, status, atMs, revision, place, attempts, valueBytes, error } = state;
  return encode([queue, status, Math.min(Math.max(0, atMs), timeMsMax), revision, place, attempts, valueBytes, error]);
}

export function decodeState(row: Uint8Array): MessageState {
  const [queue, status, atMs, revision, place, attempts, valueBytes, error] = decodeStored(rowSchema, row, "a message");
  return { queue, status, atMs, revision, place, attempts, valueBytes, error };
}

/** Whether the key is that of a message's state, and `row` is none. */
export function isBadState(key: ByteString, row: Uint8Array): boolean {
  return key.startsWith(messageKeyPrefix) && labelProblem("", decode(rowSchema, row)?.[0] ?? "") !== undefined;
}

/** The key's value. If that is a message's state, its time is moved by `byMs`, from one clock to another. */
export function withTimeMoved(key: ByteString, value: Uint8Array, byMs: number): Uint8Array {
  if (!key.startsWith(messageKeyPrefix)) return value;
  const state = decodeState(value);
  return encodeState({ ...state, atMs: Math.round(state.atMs + byMs) });
}

/** `key` is the message's key, which holds its state. */
export function valueKeyOf(key: ByteString): ByteString {
  return valueKeyPrefix + idInKey(key);
}

export function orderPrefix(queue: ByteString, status: Status): ByteString {
  return `${orderKeyPrefix}${queue}\0${status.charAt(0)}`;
}

/** A bound above the keys under an `orderPrefix`. */
export function orderEnd(prefix: ByteString): ByteString {
  return `${prefix}${numberKey(timeMsMax)}\xff`;
}

export function orderKeyOf(key: ByteString, { queue, status, atMs, revision, place }: MessageState): ByteString {
  const order = numberKey(revision % 2 ** 47) + String.fromCharCode(place >> 8, place & 255);
  return orderPrefix(queue, status) + numberKey(atMs) + order + idInKey(key);
}

export function idInOrderKey(orderKey: ByteString): ByteString {
  // The name's end is followed by the status (1 byte), the time (6) and the order (8).
  return orderKey.slice(orderKey.indexOf("\0") + 16);
}
