import { basename } from "node:path";

/** The folder of `src/`, the library, or the part of Node or V8 that a function belongs to. */
function folderOf({ url, functionName }) {
  if (url === "") return functionName.startsWith("(") ? functionName : "(native)";
  if (url.startsWith("node:")) return "(Node's modules)";
  const library = /.*\/node_modules\/((?:@[^/]+\/)?[^/]+)/.exec(url);
  if (library) return library[1];
  const folder = /.*\/dist\/([^/]+\/)/.exec(url);
  return folder ? `src/${folder[1]}` : "bench/";
}

function functionOf({ url, functionName, lineNumber }) {
  const file = /.*\/(dist\/.*)/.exec(url)?.[1] ?? basename(url);
  return `${functionName || "(anonymous)"}${url && ` ${file}:${lineNumber + 1}`}`;
}

/** The part of a V8 CPU profile between two times, in microseconds of the system's monotonic clock. */
export function between(profile, startTime, endTime) {
  const part = { ...profile, startTime, endTime, samples: [], timeDeltas: [] };
  let [atUs, keptAtUs] = [profile.startTime, startTime];
  profile.samples.forEach((id, index) => {
    atUs += profile.timeDeltas[index];
    if (atUs < startTime || atUs > endTime) return;
    part.samples.push(id);
    part.timeDeltas.push(atUs - keptAtUs);
    keptAtUs = atUs;
  });
  return part;
}

/**
 * Adds up the self time in a V8 CPU profile, by function and by folder. Each list has `{ name, us, share }`, with the
 * largest first. A share is of the time in which the thread was not idle.
 */
export function summarize({ nodes, samples, timeDeltas }) {
  const frames = new Map(nodes.map(({ id, callFrame }) => [id, callFrame]));
  const selfUs = new Map();
  samples.forEach((id, index) => {
    if (frames.get(id).functionName !== "(idle)") selfUs.set(id, (selfUs.get(id) ?? 0) + timeDeltas[index]);
  });
  const busyUs = [...selfUs.values()].reduce((sum, us) => sum + us, 0);
  const groupBy = (nameOf) => {
    const sums = new Map();
    for (const [id, us] of selfUs) {
      const name = nameOf(frames.get(id));
      sums.set(name, (sums.get(name) ?? 0) + us);
    }
    return [...sums].map(([name, us]) => ({ name, us, share: us / busyUs })).sort((a, b) => b.us - a.us);
  };
  return { functions: groupBy(functionOf), folders: groupBy(folderOf) };
}
