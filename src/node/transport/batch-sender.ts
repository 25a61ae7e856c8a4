import type { Bus } from "../../base/environment.js";
import type { NodeId } from "../../model/node-id.js";
import { acknowledgementsMax, encodeBatchMessage, encodeEntries, type BatchEntry } from "../../wire/batch.js";
import type { FrameWriter } from "../../wire/frames.js";
import { expectedAnswerTo, type ExpectedAnswer } from "../../wire/usual-answer.js";
import type { PeerQueue } from "./peer-queue.js";
import type { SentBatches } from "./sent-batches.js";

/** What every binary message to one peer begins with, and where it goes. */
export interface Head {
  to: NodeId;
  subject: string;
  bytes: Uint8Array;
}

interface EncodedBatch {
  entries: BatchEntry[];
  bytes: Uint8Array;
  answers: ExpectedAnswer[];
}

/** A leader gives one and the same message object to all of a partition's followers. */
function areSame(a: BatchEntry[], b: BatchEntry[]): boolean {
  return (
    a.length === b.length && a.every(({ id, message }, index) => b[index]?.message === message && b[index].id === id)
  );
}

/** Publishes the batches and acknowledgements of one turn. A batch that goes to several peers is encoded once. */
export class BatchSender {
  readonly #bus: Bus;
  readonly #writer: FrameWriter;
  readonly #sent: SentBatches;
  readonly #encoded: EncodedBatch[] = [];

  constructor(bus: Bus, writer: FrameWriter, sent: SentBatches) {
    this.#bus = bus;
    this.#writer = writer;
    this.#sent = sent;
  }

  /** Empties the queue of its batches and acknowledgements. Each batch takes a message, which acknowledgements share. */
  publish(head: Head, synced: number, { acknowledgements, batches }: PeerQueue): void {
    while (acknowledgements.length > 0 || batches.length > 0) {
      const entries = batches.shift();
      const encoded = entries && this.#encode(entries);
      const batch = encoded && { number: this.#sent.add(head.to, encoded.answers), bytes: encoded.bytes };
      const body = encodeBatchMessage(head.bytes, synced, acknowledgements.splice(0, acknowledgementsMax), batch);
      for (const frame of this.#writer.framesOf(body)) this.#bus.publish(head.subject, frame);
    }
  }

  #encode(entries: BatchEntry[]): EncodedBatch {
    for (const earlier of this.#encoded) if (areSame(earlier.entries, entries)) return earlier;
    const encoded = { entries, bytes: encodeEntries(entries), answers: entries.map(expectedAnswerTo) };
    this.#encoded.push(encoded);
    return encoded;
  }
}
