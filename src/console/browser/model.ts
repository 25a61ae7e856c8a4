/**
 * The parts of the API's responses that the console uses. They are validated, since a node of another version may
 * answer.
 */
import { ShownError } from "./errors.js";

export type Reader<T> = (value: unknown) => T;

function throwMismatch(): never {
  throw new ShownError("the node's answer does not fit this page; reload it");
}

const text: Reader<string> = (value) => (typeof value === "string" ? value : throwMismatch());
const number: Reader<number> = (value) => (typeof value === "number" ? value : throwMismatch());
const flag: Reader<boolean> = (value) => (typeof value === "boolean" ? value : throwMismatch());

function maybe<T>(read: Reader<T>): Reader<T | null> {
  return (value) => (value === null || value === undefined ? null : read(value));
}

function list<T>(read: Reader<T>): Reader<T[]> {
  return (value) => (Array.isArray(value) ? value.map(read) : throwMismatch());
}

function table<T>(read: Reader<T>): Reader<Map<string, T>> {
  return (value) =>
    typeof value === "object" && value !== null
      ? new Map(Object.entries(value).map(([name, each]) => [name, read(each)]))
      : throwMismatch();
}

function record<T>(readers: { [Name in keyof T]: Reader<T[Name]> }): Reader<T> {
  return (value) => {
    const fields = table((each) => each)(value);
    const entries = Object.entries<Reader<unknown>>(readers).map(([name, read]) => [name, read(fields.get(name))]);
    // Every field has just passed the reader of its own type.
    return Object.fromEntries(entries) as T;
  };
}

const names = list(text);

export const readStatus = record({
  cluster: text,
  node: text,
  zone: text,
  role: text,
  zones: list(record({ name: text, members: list(record({ name: text, mark: maybe(text) })), rttMs: table(number) })),
  nodes: list(
    record({
      name: text,
      zone: text,
      state: text,
      problem: maybe(text),
      rttMs: maybe(number),
      awake: number,
      leading: number,
      overloaded: flag,
      unheard: names,
      version: maybe(text),
      disk: maybe(record({ dataBytes: number, freeBytes: number })),
    }),
  ),
  problems: list(record({ severity: text, nodes: names, message: text, remedy: text })),
});
export type Status = ReturnType<typeof readStatus>;
export type Zone = Status["zones"][number];
export type NodeStatus = Status["nodes"][number];

export const readPartition = record({
  name: text,
  leader: text,
  zone: text,
  leaderZones: names,
  electors: names,
  revision: number,
  keys: number,
  bytes: number,
  intents: list(record({ ballot: text, nodes: names })),
  copies: list(record({ node: text, role: text })),
  policy: record({ nodeFailures: number, zoneFailures: number, election: text, placement: text, zones: maybe(names) }),
  move: maybe(record({ to: text, step: text })),
  lastMove: maybe(record({ from: text, to: text, reason: text, at: text })),
});
export type Partition = ReturnType<typeof readPartition>;

/** The intent that the leader writes to. The others are earlier ones, or that of a move. */
export function currentIntent({ intents, copies, leader }: Partition): Partition["intents"][number] | undefined {
  const replicas = copies.filter(({ role }) => role === "replica").map(({ node }) => node);
  const fits = (nodes: string[]): boolean =>
    replicas.every((node) => nodes.includes(node)) && nodes.every((node) => node === leader || replicas.includes(node));
  return intents.findLast(({ nodes }) => fits(nodes)) ?? intents.at(-1);
}

export const readPartitionPage = record({
  partitions: list(record({ name: text, leaderZones: names })),
  next: maybe(text),
});

export const readTop = record({
  partitions: list(record({ name: text, requestsPerSecond: number, bytesPerSecond: number, moves: number })),
  silentNodes: names,
});
export type Top = ReturnType<typeof readTop>;

/** An entry or a change. The change that a delete makes has neither `value` nor `valueBase64`. */
const readEntry = record({ key: text, revision: number, value: maybe(text), valueBase64: maybe(text) });
export type Entry = ReturnType<typeof readEntry>;

export const readKeyPage = record({ revision: number, entries: list(readEntry), next: maybe(text) });
export const readChanges = record({ changes: list(readEntry) });
export const readError = record({ code: text, message: text });

export const readCollectionPage = record({
  collections: list(record({ key: text, type: text, size: number })),
  next: maybe(text),
});
export type Collection = ReturnType<typeof readCollectionPage>["collections"][number];

export const readCollectionPreview = record({ elements: list(names) });
