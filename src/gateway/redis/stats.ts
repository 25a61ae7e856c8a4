const dropReasons = ["protocol", "stalled", "slow_subscriber", "no_room", "token_ended"] as const;
/** Why the port has closed a connection. These are labels of a metric. */
export type DropReason = (typeof dropReasons)[number];

/** What a Redis port counts, for `INFO` and the metrics. */
export class RedisStats {
  readonly startedAtMs = Date.now();
  connections = 0;
  errors = 0;
  bytesIn = 0;
  bytesOut = 0;
  /** By the name of a known command. */
  readonly calls = new Map<string, number>();
  readonly drops = new Map<DropReason, number>(dropReasons.map((reason) => [reason, 0]));

  countCall(name: string): void {
    this.calls.set(name, (this.calls.get(name) ?? 0) + 1);
  }

  countDrop(reason: DropReason): void {
    this.drops.set(reason, (this.drops.get(reason) ?? 0) + 1);
  }
}
