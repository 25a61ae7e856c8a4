import type { NodeReport } from "../wire/reports.js";
import type { NodeStatus } from "./types.js";

/** The node read its clock at some time within the round trip, which has just ended. The middle is the best guess. */
export function answeredStatus({ wallMs, ...report }: NodeReport, rttMs: number): NodeStatus {
  const clockOffsetMs = wallMs === null ? null : Math.round(wallMs - (Date.now() - rttMs / 2));
  return { ...report, rttMs, clockOffsetMs };
}

export function silentStatus(name: string, zone: string): NodeStatus {
  return {
    name,
    zone,
    state: "down",
    problem: "it does not answer",
    rttMs: null,
    awake: 0,
    leading: 0,
    damaged: 0,
    stopped: [],
    refused: [],
    waiting: 0,
    overloaded: false,
    unreachable: [],
    unheard: [],
    reachesDirectory: null,
    version: null,
    disk: null,
    clockOffsetMs: null,
  };
}
