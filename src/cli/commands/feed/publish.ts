import { InvalidArgumentError } from "../../../base/errors.js";
import { quote } from "../../../base/text.js";
import { withClient } from "../../connection/connect.js";
import { defineCommand, serversOption, textOption, withConnection } from "../../input/options.js";
import { printJson, printNotice } from "../../output/print.js";
import { consumerOptions, feedOperand } from "./options.js";

function checkSubject(subject: string): string {
  if (subject.length <= 255 && /^[\w-]+(\.[\w-]+)*$/.test(subject) && !subject.startsWith("dpaxos.")) return subject;
  throw new InvalidArgumentError(
    `--subject takes words of letters, digits, "-" and "_" with dots between, and not below "dpaxos.", not ${quote(subject)}`,
  );
}

function checkStream(stream: string): string {
  if (/^[\w-]{1,255}$/.test(stream)) return stream;
  throw new InvalidArgumentError(`--stream takes letters, digits, "-" and "_", not ${quote(stream)}`);
}

export const publishCommand = defineCommand({
  command: "publish <name>",
  describe: "Publish a feed to NATS JetStream, until Ctrl-C",
  builder: (parser) =>
    withConnection(parser)
      .positional("name", feedOperand)
      .options({
        to: { ...serversOption("--to", "The URLs of the NATS servers that have JetStream"), demandOption: true },
        subject: { ...textOption("The subject to publish on; default: feeds.NAME"), coerce: checkSubject },
        stream: { ...textOption("Create this stream for the subject, unless it exists"), coerce: checkStream },
        "to-credentials": textOption("The credentials file for those servers"),
        "to-ca": textOption("The file of their CA"),
        ...consumerOptions,
      })
      .example(
        "$0 feed publish analytics --to nats://events:4222 --stream ANALYTICS",
        "To the subject feeds.analytics",
      ),
  handler: (args) =>
    withClient(args, async (client, call) => {
      const { JetStream } = await import("../../../nats/jetstream.js");
      const { loadAccess } = await import("../../../security/access.js");
      const { publishFeed } = await import("./publisher.js");
      const { name, to, subject = `feeds.${name}` } = args;
      const feed = client.feed(name, { ...call, leaseMs: args.lease, zone: args.onlyZone });
      const summary = (await client.feeds(call)).find((each) => each.name === name);
      if (!summary)
        throw new InvalidArgumentError(`there is no feed ${quote(name)}; "dpaxos feed list" shows the feeds`);
      const access = loadAccess({ credentials: args.toCredentials, ca: args.toCa }, to);
      const target = await JetStream.connect(
        to,
        { ...access, name: "dpaxos feed", timeoutMs: call.timeoutMs },
        subject,
      );
      try {
        if (args.stream !== undefined) await target.ensureStream(args.stream);
        if (!args.json) printNotice(`Publishing the feed ${quote(name)} on ${subject}.`);
        const totals = await publishFeed(feed, `${name} ${summary.createdAtMs}`, target, args.limit ?? Infinity);
        if (args.json) await printJson(totals);
      } finally {
        await target.close();
      }
    }),
});
