/** A listing is the directory's record of one name: a live partition, or a deleted one's tombstone (rule 14). */
import { z } from "zod";
import type { ByteString } from "../base/byte-string.js";
import type { StoredValue } from "../kv/commands.js";
import { descriptorSchema, tombstoneSchema } from "../model/descriptor.js";
import { countSchema, decodeStored, encode } from "../base/encoding.js";
import { MsgpackReader } from "../base/msgpack-reader.js";
import { encodeCompactInfo, readCompactInfo } from "../paxos/info-codec.js";
import { viewSchema } from "../paxos/view.js";

export const listingPrefix = "p/";

export const listingSchema = z.discriminatedUnion("type", [
  /**
   * `birth` is the descriptor. A partition's id is the revision at which its listing was created, so the stored id is 0
   * until the listing next changes. From cluster version 2 on, `conformed` is the last epoch of the membership to which the
   * partition has adapted (rule 16).
   */
  z.object({ type: z.literal("live"), birth: descriptorSchema, view: viewSchema, conformed: countSchema.optional() }),
  z.object({ type: z.literal("deleted"), id: descriptorSchema.shape.id, tombstone: tombstoneSchema }),
]);
export type Listing = z.infer<typeof listingSchema>;

/** From cluster version 2 on, nodes write a live listing as a list: its compact info, and a map of its other fields. */
const othersSchema = listingSchema.options[0].omit({ type: true, birth: true, view: true });
/** The first bytes of those in MessagePack. */
const [listOfTwo, emptyMap] = [0x92, 0x80];

export function encodeListing(listing: Listing, clusterVersion: number): Uint8Array {
  if (listing.type === "deleted" || clusterVersion < 2) return encode(listing);
  const others = encode({ ...listing, type: undefined, birth: undefined, view: undefined });
  return Buffer.concat([Uint8Array.of(listOfTwo), encodeCompactInfo(listing), others]);
}

/** Returns undefined unless the value is a listing in the compact form. */
export function expandListing(value: Uint8Array): Listing | undefined {
  const reader = new MsgpackReader(value);
  const info = reader.skipByte(listOfTwo) ? readCompactInfo(reader) : undefined;
  if (!info) return undefined;
  const others = reader.skipByte(emptyMap) ? undefined : reader.value(othersSchema);
  return reader.isComplete ? { type: "live", birth: info.birth, view: info.view, ...others } : undefined;
}

export function listingKey(name: ByteString): ByteString {
  return listingPrefix + name;
}

/** Whether the partition needs no visit for the change of the members that has that epoch. */
export function isConformed(listing: Listing | undefined, epoch: number): boolean {
  return listing?.type !== "live" || (listing.conformed ?? 0) >= epoch;
}

/** The partition name that a listing's key stands for. */
export function nameInKey(key: ByteString): ByteString {
  return key.slice(listingPrefix.length);
}

export function readListing({ value, revision }: StoredValue): Listing {
  const listing = expandListing(value) ?? decodeStored(listingSchema, value, "a record of the directory");
  if (listing.type === "deleted" || listing.birth.id > 0) return listing;
  return { ...listing, birth: { ...listing.birth, id: revision } };
}
