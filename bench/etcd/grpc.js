/**
 * Unary gRPC calls as HTTP/2 frames (RFC 9113) on a plain socket, with one write for each turn of the event loop.
 * `node:http2` costs about as much CPU for a call as etcd does, and on shared cores takes that time from etcd.
 */
import { once } from "node:events";
import { connect } from "node:net";
import { HeaderEncoder } from "./hpack.js";

const preface = Buffer.from("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n");
const types = { data: 0, headers: 1, reset: 3, settings: 4, ping: 6, goAway: 7, windowUpdate: 8 };
const flags = { ack: 1, endStream: 1, endHeaders: 4, padded: 8 };
const settings = { streamsMax: 3, initialWindow: 4 };
const frameHeadBytes = 9;
/** Every peer takes frames of this size. */
const frameBytesMax = 16_384;
const defaultWindowBytes = 65_535;
/** What the server may send unacknowledged, on the connection and on each stream. So it also bounds one answer. */
const receiveWindowBytes = 16 << 20;
/** A gRPC message follows a byte that says whether it is compressed, and its length. */
const messageHeadBytes = 5;

function uint32(value) {
  const bytes = Buffer.allocUnsafe(4);
  bytes.writeUInt32BE(value);
  return bytes;
}

export class GrpcConnection {
  #socket;
  #headers;
  #failure;
  /** Calls that wait for a stream, and calls whose stream has a part of its request still to send. */
  #waiting = [];
  #sending = [];
  #streams = new Map();
  #nextStreamId = 1;
  /** No stream opens before the server's first settings have come. */
  #streamsMax = 0;
  #hasSettings = false;
  #sendWindow = defaultWindowBytes;
  #initialSendWindow = defaultWindowBytes;
  #unacknowledgedBytes = 0;
  #unread = Buffer.alloc(0);
  #output = [preface];
  #isFlushDue = false;

  static async open(url) {
    const { hostname, port, host } = new URL(url);
    const socket = connect({ host: hostname, port: Number(port), noDelay: true });
    await once(socket, "connect");
    return new GrpcConnection(socket, host);
  }

  constructor(socket, authority) {
    this.#socket = socket;
    this.#headers = new HeaderEncoder(authority);
    socket.on("data", (chunk) => this.#read(chunk));
    socket.on("error", (error) => this.#fail(error));
    socket.on("close", () => this.#fail(new Error("the server closed the connection")));
    const windowSetting = Buffer.concat([Buffer.of(0, settings.initialWindow), uint32(receiveWindowBytes)]);
    this.#send(types.settings, 0, 0, windowSetting);
    this.#send(types.windowUpdate, 0, 0, uint32(receiveWindowBytes - defaultWindowBytes));
  }

  /** Gives the answer's message. The server keeps the deadline, if there is one. */
  call(path, message, timeoutMs) {
    if (this.#failure) return Promise.reject(this.#failure);
    const unsent = Buffer.allocUnsafe(messageHeadBytes + message.length);
    unsent[0] = 0;
    unsent.writeUInt32BE(message.length, 1);
    unsent.set(message, messageHeadBytes);
    return new Promise((resolve, reject) => {
      this.#waiting.push({ path, timeoutMs, unsent, id: 0, sendWindow: 0, received: [], resolve, reject });
      this.#flushSoon();
    });
  }

  close() {
    this.#fail(new Error("the connection was closed"));
  }

  #send(type, frameFlags, streamId, payload) {
    const head = Buffer.allocUnsafe(frameHeadBytes);
    head.writeUIntBE(payload.length, 0, 3);
    head[3] = type;
    head[4] = frameFlags;
    head.writeUInt32BE(streamId, 5);
    this.#output.push(head, payload);
    this.#flushSoon();
  }

  #flushSoon() {
    if (this.#isFlushDue) return;
    this.#isFlushDue = true;
    setImmediate(() => this.#flush());
  }

  #flush() {
    if (this.#failure) return;
    this.#sending = this.#sending.filter((call) => this.#streams.has(call.id) && !this.#sendRequest(call));
    for (const call of this.#waiting.splice(0, this.#streamsMax - this.#streams.size)) {
      call.id = this.#nextStreamId;
      call.sendWindow = this.#initialSendWindow;
      this.#nextStreamId += 2;
      this.#streams.set(call.id, call);
      this.#send(types.headers, flags.endHeaders, call.id, this.#headers.encode(call.path, call.timeoutMs));
      if (!this.#sendRequest(call)) this.#sending.push(call);
    }
    if (this.#output.length > 0) this.#socket.write(Buffer.concat(this.#output));
    this.#output = [];
    this.#isFlushDue = false;
  }

  /** Sends as much as the two windows allow, and says whether that was all. */
  #sendRequest(call) {
    for (;;) {
      const { unsent } = call;
      const length = Math.min(unsent.length, frameBytesMax, call.sendWindow, this.#sendWindow);
      if (length <= 0) return false;
      call.sendWindow -= length;
      this.#sendWindow -= length;
      if (length === unsent.length) {
        this.#send(types.data, flags.endStream, call.id, unsent);
        return true;
      }
      this.#send(types.data, 0, call.id, unsent.subarray(0, length));
      call.unsent = unsent.subarray(length);
    }
  }

  #read(chunk) {
    const bytes = this.#unread.length > 0 ? Buffer.concat([this.#unread, chunk]) : chunk;
    let at = 0;
    while (at + frameHeadBytes <= bytes.length) {
      const end = at + frameHeadBytes + bytes.readUIntBE(at, 3);
      if (end > bytes.length) break;
      const streamId = bytes.readUInt32BE(at + 5) & 0x7fff_ffff;
      this.#handle(bytes[at + 3], bytes[at + 4], streamId, bytes.subarray(at + frameHeadBytes, end));
      at = end;
    }
    this.#unread = bytes.subarray(at);
    // The frames may have opened a window, or ended a stream.
    if (this.#waiting.length > 0 || this.#sending.length > 0) this.#flushSoon();
  }

  #handle(type, frameFlags, streamId, payload) {
    const call = this.#streams.get(streamId);
    switch (type) {
      case types.data:
        this.#acknowledge(payload.length);
        call?.received.push(frameFlags & flags.padded ? payload.subarray(1, payload.length - payload[0]) : payload);
        if (call && frameFlags & flags.endStream) this.#finish(call);
        break;
      case types.headers:
        if (call && frameFlags & flags.endStream) this.#finish(call);
        break;
      case types.reset:
        this.#streams.delete(streamId);
        call?.reject(new Error(`the server reset ${call.path} with code ${payload.readUInt32BE()}`));
        break;
      case types.settings:
        if (!(frameFlags & flags.ack)) this.#adopt(payload);
        break;
      case types.ping:
        if (!(frameFlags & flags.ack)) this.#send(types.ping, flags.ack, 0, payload);
        break;
      case types.goAway:
        this.#fail(new Error(`the server ended the connection with code ${payload.readUInt32BE(4)}`));
        break;
      case types.windowUpdate:
        if (streamId === 0) this.#sendWindow += payload.readUInt32BE();
        else if (call) call.sendWindow += payload.readUInt32BE();
    }
  }

  #acknowledge(length) {
    this.#unacknowledgedBytes += length;
    if (this.#unacknowledgedBytes < receiveWindowBytes / 4) return;
    this.#send(types.windowUpdate, 0, 0, uint32(this.#unacknowledgedBytes));
    this.#unacknowledgedBytes = 0;
  }

  #adopt(payload) {
    if (!this.#hasSettings) this.#streamsMax = Infinity;
    this.#hasSettings = true;
    for (let at = 0; at < payload.length; at += 6) {
      const [setting, value] = [payload.readUInt16BE(at), payload.readUInt32BE(at + 2)];
      if (setting === settings.streamsMax) this.#streamsMax = value;
      if (setting !== settings.initialWindow) continue;
      for (const call of this.#streams.values()) call.sendWindow += value - this.#initialSendWindow;
      this.#initialSendWindow = value;
    }
    this.#send(types.settings, flags.ack, 0, Buffer.alloc(0));
  }

  /** A unary call gets a message only with success, so the server's headers need not be decoded. */
  #finish({ id, path, received, resolve, reject }) {
    this.#streams.delete(id);
    const answer = received.length === 1 ? received[0] : Buffer.concat(received);
    const isWhole = answer.length >= messageHeadBytes && answer.readUInt32BE(1) === answer.length - messageHeadBytes;
    if (isWhole) resolve(answer.subarray(messageHeadBytes));
    else reject(new Error(`the server refused ${path}`));
  }

  #fail(error) {
    this.#failure ??= error;
    this.#socket.destroy();
    for (const { reject } of [...this.#waiting.splice(0), ...this.#streams.values()]) reject(this.#failure);
    this.#streams.clear();
  }
}
