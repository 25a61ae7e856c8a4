import type { BackgroundStep } from "../../base/work-budget.js";
import type { PaxosHost } from "../ports.js";

/** A copy of at most this size is read or stored at once, since it costs less than the turn that it would wait for. */
const smallBytes = 4096;
const smallRows = 32;

/** Runs a step of a copy of about `bytes` as background work (rule 22). A small one runs at once, and is charged for. */
export function runCopyStep(host: PaxosHost, bytes: number, step: BackgroundStep): void {
  if (bytes > smallBytes) return host.background(step);
  const budget = {
    rows: smallRows,
    bytes: smallBytes,
    isSpent: false,
    spend(rows: number, spentBytes: number): void {
      this.rows -= rows;
      this.bytes -= spentBytes;
      this.isSpent = this.rows <= 0 || this.bytes <= 0;
    },
  };
  step(budget);
  host.chargeBackground(smallRows - budget.rows, smallBytes - budget.bytes);
}
