import type { ByteString } from "../../base/byte-string.js";
import type { Clock } from "../../base/environment.js";
import { UnavailableError } from "../../base/errors.js";
import type { Task } from "../../base/task.js";
import type { Tuning } from "../../model/tuning.js";
import type { PartitionInfo } from "../../paxos/view.js";
import { call } from "../../rpc/call-tasks.js";
import { unexpectedAnswer } from "../../rpc/data-calls.js";
import type { RpcClient } from "../../rpc/rpc-client.js";
import type { Observer } from "../observer.js";

/** A partition that is still being copied after this many times `stallMs` is put off, and the others go first. */
const stallsMax = 60;

export interface ConformPorts {
  rpc: RpcClient;
  clock: Clock;
  tuning: Tuning;
  observer: Pick<Observer, "count">;
}

/**
 * Has a partition adapt to the membership of that epoch, and returns where it then is. Returns undefined if there is no such
 * partition, and throws the cause if it has to wait.
 */
export function* conform(ports: ConformPorts, name: ByteString, epoch: number): Task<PartitionInfo | undefined> {
  const { rpc, clock, tuning, observer } = ports;
  const deadlineMs = clock.monotonicMs() + stallsMax * tuning.stallMs;
  for (;;) {
    const answer = yield* call(rpc, name, { type: "conform", epoch }, { timeoutMs: 2 * tuning.giveUpMs });
    if (answer.type === "absent") return undefined;
    if (answer.type === "conformed") {
      observer.count("partition_conformed");
      return answer.about;
    }
    if (answer.type !== "pending") throw unexpectedAnswer(answer);
    if (clock.monotonicMs() > deadlineMs) throw new UnavailableError("it is still being copied");
  }
}
