const lineBytesMax = 64 << 10;
const newline = 0x0a;
const emptyBuffer = Buffer.alloc(0);

/**
 * Drops chosen messages from what a NATS server sends to a client or a gateway, and passes everything else. A message
 * is a line, `MSG`, `HMSG` or `RMSG`, whose last word is the size of the payload that follows. Every other frame is a
 * single line. Payloads are never copied or buffered.
 */
export class FrameFilter {
  readonly #shouldPass: (firstArgument: string) => boolean;
  /** The start of a line whose end has not arrived. */
  #partial: Buffer = emptyBuffer;
  /** What is still to come of the current payload, with its line end. */
  #payloadBytesLeft = 0;
  #isPassingFrame = true;

  /** `shouldPass` is called once for each message. On a client's connection, its argument is the subject. */
  constructor(shouldPass: (firstArgument: string) => boolean) {
    this.#shouldPass = shouldPass;
  }

  /** Takes the next chunk, and returns the bytes to pass on. Throws if the stream is not NATS. */
  push(chunk: Buffer): Buffer {
    const data = this.#partial.length === 0 ? chunk : Buffer.concat([this.#partial, chunk]);
    const kept: Buffer[] = [];
    let keptFrom = 0;
    let position = 0;
    while (position < data.length) {
      const start = position;
      if (this.#payloadBytesLeft > 0) {
        position = Math.min(data.length, start + this.#payloadBytesLeft);
        this.#payloadBytesLeft -= position - start;
      } else {
        const end = data.indexOf(newline, start);
        if (end < 0) break;
        this.#beginFrame(data.toString("latin1", start, end));
        position = end + 1;
      }
      if (this.#isPassingFrame) continue;
      if (start > keptFrom) kept.push(data.subarray(keptFrom, start));
      keptFrom = position;
    }
    this.#partial = data.subarray(position);
    if (this.#partial.length > lineBytesMax) throw new Error(`a line is longer than ${lineBytesMax} bytes`);
    const rest = data.subarray(keptFrom, position);
    return kept.length === 0 ? rest : Buffer.concat([...kept, rest]);
  }

  #beginFrame(line: string): void {
    const firstArgument = /^[HR]?MSG (\S+) /.exec(line)?.[1];
    if (firstArgument === undefined) {
      this.#isPassingFrame = true;
      return;
    }
    const size = Number(line.slice(line.lastIndexOf(" ") + 1));
    if (!Number.isSafeInteger(size) || size < 0) throw new Error("a message does not give its size");
    this.#payloadBytesLeft = size + 2;
    this.#isPassingFrame = this.#shouldPass(firstArgument);
  }
}
