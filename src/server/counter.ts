import { directoryId } from "../cluster/genesis.js";
import { decode } from "../kv/encoding.js";
import type { Bus, Clock, Random } from "../runtime/environment.js";
import { needsOperator } from "../security/roles.js";
import { FrameReader, FrameWriter, wireFormat } from "../transport/frames.js";
import { everyRequest, requestsSchema, type Answer } from "../transport/requests.js";
import { expandRequests, shortenAnswers } from "../transport/short-forms.js";
import { anyClient, clientOf, subjects, type CallerTree } from "../transport/subjects.js";
import type { Call } from "./call.js";
import type { Observer } from "./observer.js";
import type { Turn } from "./turn.js";

export interface CounterOptions {
  name: string;
  bus: Bus;
  clock: Clock;
  turn: Turn;
  random: Random;
  observer: Observer;
}

/** Where clients' requests come in and their answers go out. Answers go to the sender's own subject and no other. */
export class Counter {
  /** Null until the node is a member. */
  cluster: string | null = null;
  readonly #options: CounterOptions;
  readonly #serve: (call: Call) => void;
  readonly #writer: FrameWriter;
  readonly #reader = new FrameReader();
  readonly #outgoing = new Map<string, [number, Answer][]>();

  constructor(options: CounterOptions, serve: (call: Call) => void) {
    const { name, bus, random } = options;
    this.#options = options;
    this.#serve = serve;
    this.#writer = new FrameWriter(bus, random);
    for (const tree of ["client", "admin"] as const) {
      bus.subscribe(subjects.request(tree, name, anyClient), (subject, payload) =>
        this.#receive(tree, subject, payload),
      );
    }
    bus.subscribe(
      subjects.anyNode(anyClient),
      (subject, payload) => this.#receive("client", subject, payload),
      "nodes",
    );
  }

  flush(): void {
    const { name, clock } = this.#options;
    const timeMs = Math.floor(clock.wallMs());
    for (const [client, all] of this.#outgoing) {
      this.#writer.publish(subjects.reply(client, name), all, (answers) =>
        shortenAnswers(this.cluster, timeMs, answers),
      );
    }
    this.#outgoing.clear();
  }

  #receive(tree: CallerTree, subject: string, payload: Uint8Array): void {
    const { clock, observer } = this.#options;
    const client = clientOf(subject);
    if (client === undefined) {
      observer.dropped("damaged");
      return;
    }
    const body = this.#reader.read(subject, payload);
    if (body === "partial") return;
    const frame = typeof body === "string" ? undefined : decode(requestsSchema, body, expandRequests);
    if (!frame) {
      observer.dropped(body === "newer" ? "newer_format" : "damaged");
      const message = `${this.#options.name} speaks wire format ${wireFormat}, and this client a newer one; upgrade the nodes`;
      if (body === "newer") this.#queue(client, everyRequest, { type: "refused", code: "UNAVAILABLE", message });
      return;
    }
    const isForeign = this.cluster !== null && frame.cluster !== null && frame.cluster !== this.cluster;
    const arrivedAtMs = clock.monotonicMs();
    for (const [number, request] of frame.requests) {
      const answer = (given: Answer): void => {
        observer.answered(request.type, given.type, clock.monotonicMs() - arrivedAtMs);
        this.#queue(client, number, given);
      };
      if (isForeign) {
        answer({ type: "refused", code: "DENIED", message: "this client connected to another cluster; connect again" });
      } else if ("partition" in request && request.partition === directoryId && request.type !== "list") {
        answer({
          type: "refused",
          code: "DENIED",
          message: "only nodes may use the directory; an operator may list it",
        });
      } else if (tree === "client" && needsOperator(request)) {
        answer({ type: "refused", code: "DENIED", message: `only an operator may send "${request.type}" here` });
      } else {
        this.#serve({ client, zone: frame.zone, request, arrivedAtMs, answer });
      }
    }
  }

  #queue(client: string, number: number, answer: Answer): void {
    if (this.#outgoing.size === 0) this.#options.turn.last(() => this.flush());
    const answers = this.#outgoing.get(client);
    if (answers) answers.push([number, answer]);
    else this.#outgoing.set(client, [[number, answer]]);
  }
}
