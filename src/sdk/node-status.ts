/** Builds a node's entry in the cluster's status, from its report or from its silence. */
import type { NodeReport } from "../wire/reports.js";
import type { NodeStatus } from "./types.js";

/**
 * Adds the round trip and the clock's offset to a report. It assumes that the node read its clock halfway through the
 * round trip.
 */
export function statusFromReport({ wallMs, heldMs = 0, ...report }: NodeReport, tookMs: number): NodeStatus {
  const rttMs = Math.max(0, tookMs - heldMs);
  const clockOffsetMs = wallMs === null ? null : Math.round(wallMs - (Date.now() - rttMs / 2));
  return { ...report, rttMs, clockOffsetMs };
}

export function statusOfSilentNode(name: string, zone: string, machine: string | null = null): NodeStatus {
  return {
    name,
    zone,
    machine,
    givenMachine: null,
    replicasMax: null,
    state: "down",
    problem: "it does not answer",
    rttMs: null,
    awake: 0,
    leading: 0,
    damaged: 0,
    short: null,
    countedAgoMs: 0,
    stopping: false,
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
