/** Plain NATS connections with a user's credentials, to see what the server lets that user do without the SDK. */
import { readFileSync } from "node:fs";
import { connect } from "nats";
import { decode, encode } from "#dist/base/encoding.js";
import { FrameReader, FrameWriter } from "#dist/wire/frames.js";
import { answersSchema } from "#dist/wire/requests.js";
import { expandAnswers } from "#dist/wire/compact-codec.js";
import { until } from "../support/cluster.js";

export const readJson = (path) => JSON.parse(readFileSync(path, "utf8"));

export async function connectRaw(servers, { user, password }, caFile) {
  const connection = await connect({ servers, user, pass: password, tls: { caFile }, reconnect: false });
  const denied = [];
  const heard = [];
  void (async () => {
    for await (const { permissionContext } of connection.status()) {
      if (permissionContext) denied.push(`${permissionContext.operation} ${permissionContext.subject}`);
    }
  })();
  const writer = new FrameWriter({ payloadBytesMax: 1 << 20 }, Math.random);
  return {
    connection,
    denied,
    heard,
    listen: (subject, queue) =>
      connection.subscribe(subject, { queue, callback: (error, message) => error ?? heard.push(message) }),
    expectDenial: (operation, subject) =>
      until(() => denied.includes(`${operation} ${subject}`), {
        what: `no ${operation} on ${subject}`,
        timeoutMs: 5000,
      }),

    /** Sends one request until a node answers it, and gives that answer. */
    async ask(subject, request, options) {
      const [frame] = writer.framesOf(encode({ cluster: null, zone: "east", requests: [[1, request]] }));
      heard.length = 0;
      const message = await until(() => heard[0] ?? connection.publish(subject, frame, options), { what: "an answer" });
      return decode(answersSchema, new FrameReader().read(message.subject, message.data), expandAnswers).answers[0][1];
    },
  };
}
