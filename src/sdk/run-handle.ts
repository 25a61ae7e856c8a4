import type { ByteString } from "../base/byte-string.js";
import { inPartition, InvalidArgumentError } from "../base/errors.js";
import type { Task } from "../base/task.js";
import { entryOf } from "../rpc/data-calls.js";
import type { BufferedWrite } from "../rpc/transactions/buffered-part.js";
import type { TransactionRun } from "../rpc/transactions/run.js";
import type { Ending } from "../rpc/transactions/transact.js";
import { checkFields, checkFollow, checkKey, checkName, checkPut, checkRange, checkTxn } from "./arguments.js";
import { transactionListOf } from "./base-partition.js";
import { requireVersion2 } from "./cluster-version.js";
import { withJsonCalls } from "./json-values.js";
import type { Session } from "./session.js";
import type {
  ClientTransaction,
  PartitionTransaction,
  TransactionList,
  TransactionListOptions,
} from "./transaction-types.js";
import type { Entry, PartitionOptions, Value } from "./types.js";
import { checkMessageOperation } from "./queues/arguments.js";
import { messageCalls } from "./queues/transaction-calls.js";
import { quote } from "../base/text.js";

/** What the caller's function gets in one run. */
export class RunHandle implements ClientTransaction {
  readonly #session: Session;
  readonly #run: TransactionRun;
  readonly #signal: AbortSignal | undefined;
  /** The latest read of each partition. The next one waits for it, as each checks the earlier ones. */
  readonly #lastReads = new Map<ByteString, Promise<unknown>>();
  #isOver = false;

  constructor(session: Session, run: TransactionRun, signal: AbortSignal | undefined) {
    this.#session = session;
    this.#run = run;
    this.#signal = signal;
  }

  partition(given: string, options: PartitionOptions = {}): PartitionTransaction {
    const name = checkName(given);
    const follow = checkFollow(checkFields("the options", options, ["follow"]));
    this.#checkOpen();
    const run = this.#run;
    const part = run.partOf(name);
    part.follow = follow ?? part.follow;
    const named = <Result>(action: () => Result): Result => {
      try {
        this.#checkOpen();
        return action();
      } catch (error) {
        throw inPartition(given, error);
      }
    };
    const write = (operation: () => BufferedWrite): void => named(() => part.write(operation()));
    const { rpc } = this.#session.connection;
    const messages = messageCalls((operation, partition = given) =>
      write(() => {
        if (partition !== given)
          throw new InvalidArgumentError(`the message is stored in ${quote(partition)}; acknowledge it there`);
        // A consumer does not draw the partition to its zone.
        if (operation.op === "ack") part.follow ??= false;
        return checkMessageOperation(operation);
      }),
    );
    const calls = Object.assign(messages, {
      get: async (key: string): Promise<Entry | undefined> => {
        const stored = await named(() => this.#read(name, run.get(name, checkKey(key))));
        return stored ? entryOf(rpc, checkKey(key), stored) : undefined;
      },
      list: (range: TransactionListOptions = {}): TransactionList => {
        const read = async (): Promise<Entry[]> => {
          const bounds = named(() => checkRange(checkFields("the options", range, listFields)));
          const entries = await this.#read(name, this.#upgraded(run.list(name, bounds)));
          return entries.map((stored) => entryOf(rpc, stored.key, stored));
        };
        return transactionListOf(read());
      },
      put: (key: string, value: Value, putOptions: { ttlMs?: number } = {}): void =>
        write(() => checkPut(key, value, checkFields("the options", putOptions, ["ttlMs"]).ttlMs)),
      delete: (key: string): void => write(() => ({ op: "delete", key: checkKey(key) })),
      increment: (key: string, by = 1, incrementOptions: { ttlMs?: number } = {}): void =>
        write(() => {
          const { ttlMs } = checkFields("the options", incrementOptions, ["ttlMs"]);
          checkTxn({ ops: [{ op: "increment", key, by, ttlMs }] });
          return { op: "increment", key: checkKey(key), by, ...(ttlMs !== undefined && { ttlMs }) };
        }),
    });
    return withJsonCalls(calls);
  }

  /** Runs the function, and waits for the reads that it has left behind. */
  async call<T>(body: (transaction: ClientTransaction) => T | Promise<T>): Promise<Ending<T>> {
    let ending: Ending<T>;
    try {
      ending = { value: await body(this) };
    } catch (thrown) {
      ending = { thrown };
    }
    this.close();
    for (const read of this.#lastReads.values()) await read;
    return ending;
  }

  close(): void {
    this.#isOver = true;
  }

  #read<Result>(name: ByteString, task: Task<Result>): Promise<Result> {
    const perform = (): Promise<Result> => this.#session.perform(task, this.#signal);
    const read = this.#lastReads.get(name)?.then(perform) ?? perform();
    this.#lastReads.set(name, read.catch(ignore));
    return read;
  }

  *#upgraded<Result>(task: Task<Result>): Task<Result> {
    const session = this.#session;
    yield* requireVersion2(session.connection.rpc, "a list in a transaction", session.timeoutOf({}));
    return yield* task;
  }

  #checkOpen(): void {
    if (this.#isOver) throw new InvalidArgumentError("the transaction is over; await its calls inside its function");
  }
}

const ignore = (): undefined => undefined;

const listFields = ["prefix", "start", "end", "limit", "reverse"];
