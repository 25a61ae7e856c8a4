/** The headers of gRPC requests in HPACK (RFC 7541). A repeated field takes one byte, which spares the server too. */

/** `:method: POST` and `:scheme: http`, from the static table. */
const postOverHttp = [0x83, 0x86];
const firstDynamicIndex = 62;
/** So many fields of this length fit the default table of 4,096 bytes, so none is ever evicted. */
const fieldsMax = 32;
const fieldBytesMax = 96;

export class HeaderEncoder {
  #authority;
  /** The server's dynamic table, newest first. */
  #table = [];
  /** Blocks that add nothing to the table. An addition shifts every index, and so drops them. */
  #blocks = new Map();

  constructor(authority) {
    this.#authority = authority;
  }

  /** The blocks must be sent in the order in which they were encoded. */
  encode(path, timeoutMs) {
    const key = timeoutMs ? `${path} ${timeoutMs}` : path;
    const known = this.#blocks.get(key);
    if (known) return known;
    const fields = [
      [":path", path],
      [":authority", this.#authority],
      ["content-type", "application/grpc"],
      ["te", "trailers"],
      ...(timeoutMs ? [["grpc-timeout", `${timeoutMs}m`]] : []),
    ];
    const fieldCount = this.#table.length;
    const block = Buffer.from([...postOverHttp, ...fields.flatMap(([name, value]) => this.#field(name, value))]);
    if (this.#table.length === fieldCount) this.#blocks.set(key, block);
    else this.#blocks.clear();
    return block;
  }

  #field(name, value) {
    const field = `${name}: ${value}`;
    const index = this.#table.indexOf(field);
    if (index >= 0) return [0x80 | (firstDynamicIndex + index)];
    if (this.#table.length === fieldsMax || field.length > fieldBytesMax) throw new Error(`no room for "${field}"`);
    this.#table.unshift(field);
    return [0x40, name.length, ...Buffer.from(name), value.length, ...Buffer.from(value)];
  }
}
