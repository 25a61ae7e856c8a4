/** A real nginx on loopback, with the configuration that docs/http.md gives. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { chmodSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createAuthority, createKey, issueServerCertificate } from "#dist/security/certificates.js";
import { until } from "../support/cluster.js";
import { findProgram } from "../support/needs.js";

export const nginxProgram = process.env.NGINX_BIN || findProgram("nginx");

/** The manual's text, with only what it tells its reader to change: the addresses and the certificate's place. */
function manualsConfiguration(dir, port, upstreams) {
  const manual = readFileSync(new URL("../../docs/http.md", import.meta.url), "utf8");
  const blocks = [...manual.matchAll(/^```nginx\n(.*?)^```/gms)];
  if (blocks.length !== 1) throw new Error(`docs/http.md has ${blocks.length} blocks for nginx, not one`);
  const text = blocks[0][1]
    .replace(/10\.0\.1\.(\d):8080/g, (_, number) => `127.0.0.1:${upstreams[number - 1]}`)
    .replace("listen 443", `listen 127.0.0.1:${port}`)
    .replaceAll("/etc/nginx", dir);
  const foreign = /^\s*(server|listen) (?!127\.0\.0\.1:\d|\{).*/m.exec(text);
  if (foreign) throw new Error(`docs/http.md has "${foreign[0].trim()}", which this test cannot put on loopback`);
  return text;
}

/** `upstreams` are three ports. Gives its `url`, and the `ca` that its certificate is from. */
export async function startNginx(port, upstreams) {
  const dir = mkdtempSync(join(tmpdir(), "dpaxos-nginx-"));
  // Under root, the workers run as another user, and keep large bodies here.
  chmodSync(dir, 0o755);
  const [authorityKey, key] = [createKey(), createKey()];
  const ca = await createAuthority("test", authorityKey);
  const certificate = await issueServerCertificate({ certificate: ca, key: authorityKey }, key, ["127.0.0.1"]);
  writeFileSync(join(dir, "kv.example.pem"), certificate);
  writeFileSync(join(dir, "kv.example.key"), key, { mode: 0o600 });
  const paths = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((kind) => `${kind}_temp_path ${dir}/${kind};`);
  const http = ["access_log off;", ...paths, manualsConfiguration(dir, port, upstreams)].join("\n");
  writeFileSync(join(dir, "nginx.conf"), `daemon off; pid ${dir}/pid; events {} http {\n${http}\n}`);

  const words = ["-p", dir, "-c", "nginx.conf", "-e", "stderr"];
  const child = spawn(nginxProgram, words, { stdio: ["ignore", "ignore", "pipe"] });
  let log = "";
  child.stderr.on("data", (chunk) => (log += chunk));
  const ended = once(child, "close");
  const stop = async () => {
    child.kill();
    await ended;
    rmSync(dir, { recursive: true, force: true });
  };
  await until(async () => {
    if (child.exitCode !== null) return true;
    const socket = connect(port, "127.0.0.1");
    return once(socket, "connect").finally(() => socket.destroy());
  });
  if (child.exitCode === null) return { url: `https://127.0.0.1:${port}`, ca, stop };
  await stop();
  throw new Error(`nginx did not start: ${log}`);
}
