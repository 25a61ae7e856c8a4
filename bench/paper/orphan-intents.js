/** Leaves intents with a partition's first electorate, as candidates do that die right after their declaration. */
import { connect } from "nats";
import { decode, encode } from "#dist/base/encoding.js";
import { ballotOf } from "#dist/paxos/ballot.js";
import { nameOf } from "#dist/model/node-id.js";
import { envelopeSchema } from "#dist/wire/envelopes.js";
import { FrameReader, FrameWriter } from "#dist/wire/frames.js";
import { subjects } from "#dist/wire/subjects.js";
import { until } from "../../test/support/cluster.js";

export async function startOrphanIntents(bench, testbed, zone) {
  const nats = await connect({ servers: testbed.natsUrl(zone) });
  bench.own({ stop: () => nats.close() });
  const writer = new FrameWriter({ payloadBytesMax: nats.info.max_payload }, Math.random);
  const reader = new FrameReader();

  // Heartbeats tell each node's incarnation and boot, and all else that its envelopes carry.
  const heartbeats = new Map();
  const callback = (_, { subject, data }) => {
    const envelope = decode(envelopeSchema, reader.read(subject, data));
    heartbeats.set(nameOf(envelope.from), envelope);
  };
  const listening = nats.subscribe(subjects.peerAll("*"), { callback });
  await until(() => testbed.config.zones.every(({ nodes }) => nodes.every((node) => heartbeats.has(node))));
  listening.unsubscribe();
  const idsOf = (nodes) => nodes.map((node) => heartbeats.get(node).from);

  /** One intent on the nodes of each of `zones`, for a partition as `describe` gives it. */
  return async function leaveOrphanIntents({ id, electors, intents }, zones) {
    const electorate = { generation: 0, groups: [idsOf(electors)] };
    const lastRound = parseInt(intents.at(-1).ballot);
    for (const [index, name] of zones.entries()) {
      const { nodes } = testbed.config.zones.find((each) => each.name === name);
      const heartbeat = heartbeats.get(nodes[0]);
      const intent = { groups: [idsOf(nodes)], groupsNeeded: 1, nodesNeeded: 2 };
      const step = { type: "declare", ballot: ballotOf(lastRound + 1 + index, heartbeat.from, heartbeat.boot), intent };
      const items = [{ kind: "paxos", id, message: { type: "poll", serial: 0, electorate, step } }];
      for (const to of idsOf(electors)) {
        // A node drops an ill-formed envelope without a word, so it is checked here.
        const envelope = envelopeSchema.parse({ ...heartbeat, to, items });
        for (const frame of writer.framesOf(encode(envelope))) nats.publish(subjects.peer(nameOf(to), nodes[0]), frame);
      }
    }
    await nats.flush();
  };
}
