/** Does on a `Host` what cloud-init would do with its user data, but for the steps that need root or systemd. */
import { copyFileSync, mkdirSync } from "node:fs";
import { userInfo } from "node:os";
import { delimiter, dirname, join } from "node:path";
import { parse } from "yaml";
import { findNatsServer } from "#dist/testbed/processes/nats-binary.js";
import { checkout, run, writeFile } from "../programs.js";

/** Takes the words of `aws s3 cp --only-show-errors --region REGION s3://BUCKET/KEY FILE`. */
const awsScript = '#!/bin/sh\nexec cp "$(dirname "$0")/buckets/${6#s3://}" "$7"\n';

/** Gives the host an `aws` that finds just the objects that `policy` lets it read, and an `npm` and a `sleep` that do nothing. */
function giveTools(host, bucket, objects, policy) {
  const tools = host.path("/tools");
  writeFile(join(tools, "aws"), awsScript, 0o755);
  writeFile(join(tools, "npm"), '#!/bin/sh\nfor archive; do :; done\ntest -f "$archive"\n', 0o755);
  writeFile(join(tools, "sleep"), "#!/bin/sh\n", 0o755);
  const folders = policy.Statement.flatMap(({ Resource }) => Resource).map((arn) => /\/(.*)\*$/.exec(arn)[1]);
  for (const { key, source, content } of objects.filter(({ key }) => folders.some((each) => key.startsWith(each)))) {
    const path = join(tools, "buckets", bucket, key);
    mkdirSync(dirname(path), { recursive: true });
    if (source === null) writeFile(path, content);
    else copyFileSync(source, path);
  }
  return tools;
}

/** Gives the units that the user data enables. */
export async function install(host, { userData, bucket, objects, policy }) {
  const { packages, write_files: files, runcmd: commands } = parse(userData);
  for (const { path, content, permissions = "0644" } of files) host.write(path, content, parseInt(permissions, 8));
  host.write("/etc/dpaxos/downloads", host.read("/etc/dpaxos/downloads").replace(/\w+$/gm, userInfo().username));
  const launcher = `#!/bin/sh\nexec node "${join(checkout, "dist/cli/main.js")}" "$@"\n`;
  writeFile(host.path("/usr/local/bin/dpaxos"), launcher, 0o755);
  mkdirSync(host.path("/etc/systemd/system"), { recursive: true });

  const PATH = [giveTools(host, bucket, objects, policy), process.env.PATH].join(delimiter);
  const scripts = commands.filter(([program]) => program.startsWith("/usr/local/"));
  for (const [program, ...words] of scripts) await run([host.path(program), ...words], { env: { PATH } });
  if (packages.includes("nats-server")) {
    host.link("/usr/sbin/nats-server", await findNatsServer());
    host.localizeNats();
  }
  return commands.filter(([, verb]) => verb === "enable").map((words) => words.at(-1));
}
