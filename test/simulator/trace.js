import { formatBallot } from "#dist/paxos/ballot.js";

const ballots = new Set(["ballot", "promise", "floor"]);
const omittedFields = new Set(["serial", "beat", "sentAtMs", "token", "succession", "groupsNeeded", "nodesNeeded"]);

function describe(value, field) {
  if (value instanceof Uint8Array) return `<${value.length}B>`;
  if (ballots.has(field) && Array.isArray(value)) return value[0] === 0 ? "none" : formatBallot(value);
  if (Array.isArray(value)) return `[${value.map((item) => describe(item)).join(" ")}]`;
  if (typeof value === "number") return String(Math.round(value));
  if (typeof value === "string") return value.replace(/#\w+/, "").replace(/[^ -~]/g, "?");
  if (value === null || typeof value !== "object") return String(value);
  return `{${describeMessage(value)}}`;
}

/** A message, an input or an output on one line. */
export function describeMessage({ type, ...fields }) {
  const shown = Object.entries(fields).filter(([field, value]) => !omittedFields.has(field) && value !== undefined);
  return [type ?? [], shown.map(([field, value]) => `${field}=${describe(value, field)}`)].flat().join(" ");
}
