import { launch } from "#dist/base/task.js";
import { checkRange, checkTxn } from "#dist/sdk/arguments.js";
import { callDeleteRange, callDestroy, callList, callTxn } from "#dist/rpc/data-calls.js";
import { ClientTransport } from "#dist/rpc/client-transport.js";
import { ClosedError, DPaxosError } from "#dist/base/errors.js";
import { randomToken } from "#dist/base/environment.js";
import { Process } from "./scheduler.js";

const textOf = (bytes) => Buffer.from(bytes).toString();
const entryOf = (entry) => entry && { value: textOf(entry.value), revision: entry.revision };
const rangeOf = (input) => checkRange({ ...input, type: undefined, keysOnly: undefined });

/**
 * The shipped RPC client, without the SDK's promises. Inputs and outputs are those of the checker's partition model, and a call
 * that fails gives `{ code, message }`.
 */
export class SimulatedClient {
  isReady = false;
  #world;

  /** With `user`, it is a client of that user, and no operator. */
  constructor(world, name, zone, clock, user) {
    this.#world = world;
    this.name = name;
    this.zone = zone;
    this.process = new Process(world.scheduler, clock);
    const bus = world.network.busFor({ name, zone, process: this.process, isClient: true });
    this.wire = new ClientTransport(bus, this.process, world.random.next, user);
    this.wire.isClientRole = user !== undefined;
    // If its zone has been removed, the client asks for the nearest one.
    const handshake = (wanted) =>
      this.wire.handshake(wanted, 3_600_000, (error) => (error ? handshake(undefined) : (this.isReady = true)));
    handshake(zone);
  }

  /** Beside the model's inputs it takes `create`, `order` (an admin operation), `elect`, `describe` and `verify`. */
  call(partition, input, { timeoutMs = 10_000, stale = false, follow, through }, done) {
    const rpc = through ?? this.wire.rpc;
    const options = { timeoutMs, stale, follow };
    const operationId = () => randomToken(this.#world.random.next, 12);
    const then = (convert) => (result) =>
      done(result instanceof DPaxosError ? { code: result.code, message: result.message } : convert(result));
    const unconverted = then((result) => result);
    switch (input.type) {
      case "txn": {
        const convert = ({ results, ...rest }) => ({
          ...rest,
          results: results.map((result) => ("entry" in result ? { ...result, entry: entryOf(result.entry) } : result)),
        });
        return callTxn(rpc, partition, checkTxn({ checks: input.checks, ops: input.ops }), options, then(convert));
      }
      case "list": {
        const { keysOnly } = input;
        const convert = ({ revision, entries }) => ({
          revision,
          entries: entries.map((entry) => ({
            key: entry.key,
            ...entryOf(entry),
            ...(keysOnly && { value: undefined }),
          })),
        });
        return callList(
          rpc,
          partition,
          { ...rangeOf(input), ...(keysOnly && { only: "keys" }) },
          options,
          then(convert),
        );
      }
      case "count": {
        const convert = ({ revision, count = 0 }) => ({ revision, count });
        return callList(rpc, partition, { ...rangeOf(input), only: "count" }, options, then(convert));
      }
      case "deleteRange": {
        const { start, end } = rangeOf(input);
        return callDeleteRange(rpc, partition, start, end, options, unconverted);
      }
      case "destroy":
        return callDestroy(rpc, partition, options, unconverted);
      case "create":
        return rpc.call(partition, { type: "describe" }, { timeoutMs, create: input.policy }, unconverted);
      case "describe":
        return rpc.call(partition, input, options, unconverted);
      case "elect":
        return rpc.ask(input.node, { type: "elect", name: partition }, 1500, (answer) =>
          done(answer ?? { code: "UNAVAILABLE" }),
        );
      default:
        return rpc.call(partition, { ...input, ticket: operationId() }, options, unconverted);
    }
  }

  /** Runs one of the shipped tasks. `done` gets its result or its `DPaxosError`. Returns a function that interrupts it. */
  launch(task, done = () => undefined) {
    const interrupt = launch(task, done, (error) => {
      if (!(error instanceof DPaxosError)) throw error;
      done(error);
    });
    return () => interrupt(new ClosedError("it was interrupted"));
  }

  /** Runs the world until the task has ended. */
  perform(task) {
    return this.#world.finish((done) => this.launch(task, done));
  }

  /** Runs the world until the call has ended. */
  wait(partition, input, options = {}) {
    return this.#world.finish((done) => this.call(partition, input, options, done));
  }
}
