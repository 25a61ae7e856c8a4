/**
 * The floor store's subjects, and its one form of message: a list of entries `{ call, partition, slot, key, value }`.
 * Requests, replicated batches and answers all use it, and leave at zero or empty the fields that they do not need.
 */
export const nodeCount = 3;
export const leaderOf = (partition) => partition % nodeCount;
export const noValue = Buffer.alloc(0);

export const subjects = {
  puts: (leader) => `puts.${leader}`,
  gets: (leader) => `gets.${leader}`,
  batches: (leader) => `batches.${leader}`,
  synced: (leader) => `synced.${leader}`,
  answers: "answers",
};

/** The most entries in a message. With the benchmarks' values, that is well below what NATS takes. */
export const entriesMax = 2048;

/** A message begins with its batch's number, and the number of its sender's last committed batch. */
const headBytes = 8;
const entryHeadBytes = 16;

export function encode(entries, number = 0, committed = 0) {
  let size = headBytes;
  for (const { key, value } of entries) size += entryHeadBytes + key.length + value.length;
  const bytes = Buffer.allocUnsafe(size);
  bytes.writeUInt32BE(number, 0);
  let at = bytes.writeUInt32BE(committed, 4);
  for (const { call, partition, slot, key, value } of entries) {
    at = bytes.writeUInt32BE(call, at);
    at = bytes.writeUInt32BE(partition, at);
    at = bytes.writeUInt32BE(slot, at);
    at = bytes.writeUInt16BE(key.length, at);
    at = bytes.writeUInt16BE(value.length, at);
    at += bytes.write(key, at, "latin1");
    bytes.set(value, at);
    at += value.length;
  }
  return bytes;
}

/** The values are views on `bytes`. */
function decode(bytes) {
  const entries = [];
  for (let at = headBytes; at < bytes.length;) {
    const keyAt = at + entryHeadBytes;
    const valueAt = keyAt + bytes.readUInt16BE(at + 12);
    const end = valueAt + bytes.readUInt16BE(at + 14);
    entries.push({
      call: bytes.readUInt32BE(at),
      partition: bytes.readUInt32BE(at + 4),
      slot: bytes.readUInt32BE(at + 8),
      key: bytes.toString("latin1", keyAt, valueAt),
      value: bytes.subarray(valueAt, end),
    });
    at = end;
  }
  return { number: bytes.readUInt32BE(0), committed: bytes.readUInt32BE(4), entries };
}

/** Calls `handle` with each message on `subject`, decoded, and with its bytes. */
export function receive(nats, subject, handle) {
  const callback = (error, message) => {
    if (error) throw error;
    const bytes = Buffer.from(message.data.buffer, message.data.byteOffset, message.data.length);
    handle(decode(bytes), bytes);
  };
  nats.subscribe(subject, { callback });
}
