/**
 * The leanest etcd client that Node allows: gRPC on one HTTP/2 connection, with the few Protocol Buffers messages of
 * etcd's `rpc.proto` written out by hand.
 */
import { once } from "node:events";
import { connect } from "node:http2";

function varint(value) {
  const bytes = [];
  for (; value > 127; value = Math.floor(value / 128)) bytes.push((value % 128) | 128);
  return [...bytes, value];
}

/** A message from `[number, value]` pairs, where a value is a number or bytes. */
function message(...fields) {
  const parts = fields.flatMap(([number, value]) =>
    typeof value === "number"
      ? [Buffer.from([number << 3, ...varint(value)])]
      : [Buffer.from([(number << 3) | 2, ...varint(Buffer.byteLength(value))]), Buffer.from(value)],
  );
  return Buffer.concat(parts);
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
  #session;

  static async connect(url) {
    const client = new EtcdClient();
    client.#session = connect(url, { maxSessionMemory: 100, peerMaxConcurrentStreams: 10_000 });
    await once(client.#session, "connect");
    client.#session.on("error", () => undefined).setLocalWindowSize(16 << 20);
    return client;
  }

  put(key, value, timeoutMs) {
    return this.#call("KV/Put", message([1, key], [2, value]), timeoutMs);
  }

  /** Linearizable, as is etcd's default. */
  async get(key) {
    const [pair] = valuesOf(await this.#call("KV/Range", message([1, key])), 2);
    return pair && valuesOf(pair, 5)[0];
  }

  /** Gives the number of entries read. */
  async scan(start, end) {
    return valuesOf(await this.#call("KV/Range", message([1, start], [2, end])), 2).length;
  }

  putAll(entries) {
    return this.#call(
      "KV/Txn",
      message(...entries.map(([key, value]) => [2, message([2, message([1, key], [2, value])])])),
    );
  }

  close() {
    this.#session.destroy();
  }

  #call(method, body, timeoutMs) {
    return new Promise((resolve, reject) => {
      const headers = {
        ":method": "POST",
        ":path": `/etcdserverpb.${method}`,
        "content-type": "application/grpc",
        te: "trailers",
      };
      if (timeoutMs) headers["grpc-timeout"] = `${timeoutMs}m`;
      const stream = this.#session.request(headers);
      const chunks = [];
      stream.on("data", (chunk) => chunks.push(chunk));
      stream.on("error", reject);
      // etcd sends a message only with success, so the trailers need not be read.
      stream.on("end", () =>
        chunks.length > 0 ? resolve(Buffer.concat(chunks).subarray(5)) : reject(new Error(`etcd refused ${method}`)),
      );
      const prefix = Buffer.alloc(5);
      prefix.writeUInt32BE(body.length, 1);
      stream.end(Buffer.concat([prefix, body]));
    });
  }
}
