/**
 * The steps of a put, each with a pattern for the functions of dpaxos and of the floor store that do it. A pattern is tried
 * on a function's name, a space and its file.
 */
const steps = [
  ["Waiting for the sync", /^fdatasync/],
  ["Writing to sockets", /^(flushPending|writeGeneric) /],
  ["Collecting garbage", /^\(garbage collector\)/],
  ["Reading from NATS", /^(parse .*nats|onStreamRead )/],
  ["Encoding and decoding messages", /dist\/wire\/(?!request-table|sizes|call)|request-frame|floor-store\/messages/],
  ["Admitting and routing requests", /^#receive .*client-endpoint/],
  ["Proposing", /^propose .*(partition-replica|floor-store)/],
  ["Accepting, at followers", /^handleBatch |^accept .*floor-store/],
  ["Counting acknowledgements", /^(handleAcknowledgement|acknowledgeOwn|countSync) /],
  ["Applying", /^apply .*(kv\/state-machine|floor-store)/],
  ["Answering", /^(report .*data\/writes|flush .*client-endpoint|answer .*floor-store)/],
  [
    "Writing the log and the state",
    /^(checkpoint|putSlot|merge) |dist\/storage\/(journal|lmdb)|^commit .*storage\/|floor-store\/journal/,
  ],
];
const rest = "The rest";

/** The time in a V8 CPU profile by step, in microseconds. A sample counts for its innermost step, and idle time for none. */
export function timeByStep({ nodes, samples, timeDeltas }) {
  const stepOf = new Map();
  const byId = new Map(nodes.map((node) => [node.id, node]));
  const visit = ({ id, callFrame: { functionName, url }, children = [] }, outer) => {
    const step = steps.find(([, pattern]) => pattern.test(`${functionName} ${url}`))?.[0] ?? outer;
    if (functionName !== "(idle)") stepOf.set(id, step);
    for (const child of children) visit(byId.get(child), step);
  };
  visit(nodes[0], rest);
  const totals = new Map([...steps.map(([name]) => name), rest].map((name) => [name, 0]));
  samples.forEach((id, index) => {
    const step = stepOf.get(id);
    if (step) totals.set(step, totals.get(step) + timeDeltas[index]);
  });
  return totals;
}
