import type { Bus, Clock } from "../../base/environment.js";
import { BulkQueue, type BulkMessage } from "../../wire/bulk-queue.js";
import { everyRequest, type Answer } from "../../wire/requests.js";
import { bytesOfAnswer, fragmentBytes, largeCallBytes } from "../../wire/sizes.js";
import type { BulkSender } from "./bulk-sender.js";
import type { HeldRequests } from "./held-requests.js";

/** An answer with the number of its request. */
export type NumberedAnswer = [number, Answer];

/** Where the answers to one client go. */
export interface Recipient {
  subject: string;
  client: string;
  zone: string;
  /** Whether it answers probes, which older clients do not. */
  answersProbes: boolean;
}

interface LargeAnswersOptions {
  bus: Bus;
  clock: Clock;
  held: HeldRequests;
  /** Undefined until the node is a member. */
  bulk: () => BulkSender | undefined;
  framesOf: (answers: NumberedAnswer[]) => Uint8Array[];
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
 * Paces large answers (rule 23). Those for another zone share the node's queue for that zone. A client in the node's own
 * zone may be behind a slow link too, and gets a queue of its own.
 */
export class LargeAnswers {
  readonly #options: LargeAnswersOptions;
  /** By subject, the least recently used first. */
  readonly #queues = new Map<string, { queue: BulkQueue; bytes: number }>();
  #bytes = 0;
  #lastProbe = 0;

  constructor(options: LargeAnswersOptions) {
    this.#options = options;
  }

  /** Queues the large ones among one turn's answers to a client. Returns the others, which can leave at once. */
  paceLarge(recipient: Recipient, answers: NumberedAnswer[]): NumberedAnswer[] {
    let totalBytes = 0;
    for (const [, answer] of answers) totalBytes += bytesOfAnswer(answer);
    if (totalBytes <= largeCallBytes) return answers;
    const bulk = this.#options.bulk();
    if (bulk?.pacesClientsIn(recipient.zone))
      return this.#split(recipient, answers, (message) => bulk.sendToClient(recipient.zone, message));
    const clientQueue = recipient.answersProbes && totalBytes > messageBytesMax ? this.#queueFor(recipient) : undefined;
    if (!clientQueue) return answers;
    const small = this.#split(recipient, answers, (message, bytes) => {
      clientQueue.bytes += bytes;
      this.#bytes += bytes;
      const ended = (): void => {
        clientQueue.bytes -= bytes;
        this.#bytes -= bytes;
        message.ended();
      };
      clientQueue.queue.add({ ...message, ended });
    });
    clientQueue.queue.flush();
    return small;
  }

  handleProbed(subject: string, number: number): void {
    this.#queues.get(subject)?.queue.handleAnswer(number);
  }

  close(): void {
    for (const { queue } of this.#queues.values()) queue.clear();
    this.#queues.clear();
  }

  /** Groups the large answers into messages for `send`, and returns the small ones. */
  #split(
    { subject, client }: Recipient,
    answers: NumberedAnswer[],
    send: (message: BulkMessage, bytes: number) => void,
  ): NumberedAnswer[] {
    const { bus, held, framesOf } = this.#options;
    const small: NumberedAnswer[] = [];
    const groups: { answers: NumberedAnswer[]; bytes: number }[] = [];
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

  /** The client's own queue, or undefined if a bound on such queues is reached. */
  #queueFor({ subject }: Recipient): { queue: BulkQueue; bytes: number } | undefined {
    const { bus, clock, framesOf } = this.#options;
    const probe = (): number => {
      for (const frame of framesOf([[everyRequest, { type: "pong", probe: ++this.#lastProbe }]]))
        bus.publish(subject, frame);
      return this.#lastProbe;
    };
    const clientQueue = this.#queues.get(subject) ?? { queue: new BulkQueue(clock, fragmentBytes, probe), bytes: 0 };
    this.#queues.delete(subject);
    for (const [other, { bytes }] of this.#queues) {
      if (this.#queues.size < clientsMax) break;
      if (bytes === 0) this.#queues.delete(other);
    }
    if (this.#queues.size >= clientsMax) return undefined;
    this.#queues.set(subject, clientQueue);
    return clientQueue.bytes < clientBytesMax && this.#bytes < bytesMax ? clientQueue : undefined;
  }
}
