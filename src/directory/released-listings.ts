import { encode } from "../base/encoding.js";
import type { ByteString } from "../base/byte-string.js";
import { directoryId } from "../cluster/genesis.js";
import type { StoredValue } from "../kv/commands.js";
import { withAnswerHook, type Call } from "../wire/call.js";
import type { Answer } from "../wire/requests.js";
import { expandListing, listingPrefix } from "./listing.js";

function wholeForm<Stored extends StoredValue>(key: ByteString | undefined, stored: Stored): Stored {
  const listing = key?.startsWith(listingPrefix) ? expandListing(stored.value) : undefined;
  return listing ? { ...stored, value: encode(listing) } : stored;
}

/**
 * The first release's SDK and commands read the directory themselves, and do not know the compact form of a listing. So a
 * client's read of it gets the whole form, unless it asks for the stored one. Any other call is returned as it is.
 */
export function withWholeListings(call: Call): Call {
  const { request } = call;
  if ((request.type !== "read" && request.type !== "list") || request.partition !== directoryId) return call;
  if (request.type === "list" && request.range.asStored) return call;
  return withAnswerHook(call, (answer): Answer => {
    if (answer.type === "page")
      return { ...answer, entries: answer.entries.map((entry) => wholeForm(entry.key, entry)) };
    if (answer.type !== "txn" || request.type !== "read") return answer;
    const results = answer.results.map((result, index) =>
      result.op === "get" && result.entry
        ? { ...result, entry: wholeForm(request.ops[index]?.key, result.entry) }
        : result,
    );
    return { ...answer, results };
  });
}
