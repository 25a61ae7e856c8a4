import type { Bus, Clock } from "../../base/environment.js";
import { BulkQueue, type BulkMessage } from "../../wire/bulk-queue.js";
import { everyRequest, type Answer } from "../../wire/requests.js";
import { bytesOfAnswer, fragmentBytes, largeCallBytes } from "../../wire/sizes.js";
import type { BulkSender } from "./bulk-sender.js";
import type { HeldRequests } from "./held-requests.js";

export type Numbered = [number, Answer];

/** Where the answers to one client go. */
export interface Recipient {
  subject: string;
  client: string;
  zone: string;
  /** Whether it answers probes, which older clients do not. */
  answersProbes: boolean;
}

export interface LargeAnswersOptions {
  bus: Bus;
  clock: Clock;
  held: HeldRequests;
  /** Undefined until the node is a member. */
  bulk: () => BulkSender | undefined;
  framesOf: (answers: Numbered[]) => Uint8Array[];
}

/** An answer of this size never waits. */
const smallBytes = 256;
/** Answers share a message up to about this size, and a client in the node's zone gets this much at once. */
const messageBytesMax = 64 * 1024;
/** Beyond these bounds, answers to clients in the node's zone leave at once, and wait in NATS. */
const clientsMax = 1024;
const clientBytesMax = 16 * 1024 * 1024;
const bytesMax = 128 * 1024 * 1024;

/**
 * Rule 23: paces large answers. Those for another zone share the node's queue for that zone. A client in the node's own
 * zone may be behind a slow link too, and gets a queue of its own.
 */
export class LargeAnswers {
  readonly #options: LargeAnswersOptions;
  /** By subject, the least lately used first. */
  readonly #queues = new Map<string, { queue: BulkQueue; bytes: number }>();
  #bytes = 0;
  #probes = 0;

  constructor(options: LargeAnswersOptions) {
    this.#options = options;
  }

  /** Takes those of one turn's answers to a client that are to be paced, and returns the others. */
  take(recipient: Recipient, answers: Numbered[]): Numbered[] {
    let total = 0;
    for (const [, answer] of answers) total += bytesOfAnswer(answer);
    if (total <= largeCallBytes) return answers;
    const bulk = this.#options.bulk();
    if (bulk?.pacesClientsIn(recipient.zone))
      return this.#split(recipient, answers, (message) => bulk.sendToClient(recipient.zone, message));
    const own = recipient.answersProbes && total > messageBytesMax ? this.#queueFor(recipient) : undefined;
    if (!own) return answers;
    const rest = this.#split(recipient, answers, (message, bytes) => {
      own.bytes += bytes;
      this.#bytes += bytes;
      const ended = (): void => {
        own.bytes -= bytes;
        this.#bytes -= bytes;
        message.ended();
      };
      own.queue.add({ ...message, ended });
    });
    own.queue.flush();
    return rest;
  }

  handleProbed(subject: string, number: number): void {
    this.#queues.get(subject)?.queue.handleAnswer(number);
  }

  close(): void {
    for (const { queue } of this.#queues.values()) queue.clear();
    this.#queues.clear();
  }

  #split(
    { subject, client }: Recipient,
    answers: Numbered[],
    send: (message: BulkMessage, bytes: number) => void,
  ): Numbered[] {
    const { bus, held, framesOf } = this.#options;
    const small: Numbered[] = [];
    const groups: { answers: Numbered[]; bytes: number }[] = [];
    for (const numbered of answers) {
      const bytes = bytesOfAnswer(numbered[1]);
      const last = groups.at(-1);
      if (bytes <= smallBytes) small.push(numbered);
      else if (!last || last.bytes + bytes > messageBytesMax) groups.push({ answers: [numbered], bytes });
      else {
        last.answers.push(numbered);
        last.bytes += bytes;
      }
    }
    for (const group of groups) {
      const releases = group.answers.map(([number]) => held.hold(client, number));
      const message: BulkMessage = {
        flow: subject,
        frames: framesOf(group.answers),
        receivers: [],
        publish: (frame) => bus.publish(subject, frame),
        ended: () => releases.forEach((release) => release()),
      };
      send(message, group.bytes);
    }
    return small;
  }

  #queueFor({ subject }: Recipient): { queue: BulkQueue; bytes: number } | undefined {
    const { bus, clock, framesOf } = this.#options;
    const probe = (): number => {
      for (const frame of framesOf([[everyRequest, { type: "pong", probe: ++this.#probes }]]))
        bus.publish(subject, frame);
      return this.#probes;
    };
    const own = this.#queues.get(subject) ?? { queue: new BulkQueue(clock, fragmentBytes, probe), bytes: 0 };
    this.#queues.delete(subject);
    for (const [other, { bytes }] of this.#queues) {
      if (this.#queues.size < clientsMax) break;
      if (bytes === 0) this.#queues.delete(other);
    }
    if (this.#queues.size >= clientsMax) return undefined;
    this.#queues.set(subject, own);
    return own.bytes < clientBytesMax && this.#bytes < bytesMax ? own : undefined;
  }
}
