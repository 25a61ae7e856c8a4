/** An etcd client, with the few Protocol Buffers messages of etcd's `rpc.proto` written out by hand. */
import { GrpcConnection } from "./grpc.js";

const paths = { put: "/etcdserverpb.KV/Put", range: "/etcdserverpb.KV/Range", txn: "/etcdserverpb.KV/Txn" };

/** A message from `[number, value]` pairs, where a value is text or bytes. */
function message(...fields) {
  // A field's tag takes one byte, and its length at most five.
  const bytes = Buffer.allocUnsafe(fields.reduce((sum, [, value]) => sum + 6 + Buffer.byteLength(value), 0));
  let at = 0;
  for (const [number, value] of fields) {
    bytes[at++] = (number << 3) | 2;
    let length = Buffer.byteLength(value);
    for (; length > 127; length >>>= 7) bytes[at++] = (length & 127) | 128;
    bytes[at++] = length;
    at += typeof value === "string" ? bytes.write(value, at) : value.copy(bytes, at);
  }
  return bytes.subarray(0, at);
}

/** The values of one field. */
function valuesOf(bytes, wanted) {
  const values = [];
  let at = 0;
  const number = () => {
    let value = 0;
    for (let scale = 1, byte = 128; byte > 127; scale *= 128) value += ((byte = bytes[at++]) & 127) * scale;
    return value;
  };
  while (at < bytes.length) {
    const tag = number();
    const length = number();
    const value = (tag & 7) === 2 ? bytes.subarray(at, (at += length)) : length;
    if (tag >> 3 === wanted) values.push(value);
  }
  return values;
}

export class EtcdClient {
  #connection;

  static async connect(url) {
    const client = new EtcdClient();
    client.#connection = await GrpcConnection.open(url);
    return client;
  }

  put(key, value, timeoutMs) {
    return this.#connection.call(paths.put, message([1, key], [2, value]), timeoutMs);
  }

  /** Linearizable, as is etcd's default. */
  async get(key) {
    const [pair] = valuesOf(await this.#connection.call(paths.range, message([1, key])), 2);
    return pair && valuesOf(pair, 5)[0];
  }

  /** Gives the number of entries read. */
  async scan(start, end) {
    return valuesOf(await this.#connection.call(paths.range, message([1, start], [2, end])), 2).length;
  }

  putAll(entries) {
    return this.#connection.call(
      paths.txn,
      message(...entries.map(([key, value]) => [2, message([2, message([1, key], [2, value])])])),
    );
  }

  close() {
    this.#connection.close();
  }
}
