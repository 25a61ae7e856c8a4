import { once } from "node:events";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { expect } from "chai";
import { ReloadingCertificate } from "#dist/gateway/certificate.js";
import { parseOrigin } from "#dist/gateway/http/cors.js";
import { writeCertificate } from "../support/certificates.js";
import { until } from "../support/cluster.js";
import { usePort } from "./open-port.js";
import { call, expectError } from "./raw-http.js";

const key = "/v1/partitions/p/keys/k";

describe("TLS", () => {
  const port = usePort();

  it("takes a new certificate without closing a socket, and keeps the old one while its files are broken", async () => {
    const [first, warnings] = [await writeCertificate(port.dir), []];
    await port.start({ tls: first.tls }, { warn: ({ cause }) => warnings.push(cause) });
    const { ask } = await port.socket({ ca: first.ca });
    writeFileSync(first.tls.cert, "half a file");
    await until(() => warnings.some((cause) => cause?.includes("holds no certificate")));
    expect((await call(port.url, "PUT", key, { ca: first.ca, body: "v" })).status).to.equal(200);
    const { ca } = await writeCertificate(port.dir);
    expect((await until(() => call(port.url, "GET", key, { ca }))).text).to.equal("v");
    expect(await ask({ type: "ping" })).to.have.property("result");
  });

  it("closes the oldest of too many handshakes, and serves no plain HTTP", async () => {
    const { tls, ca } = await writeCertificate(port.dir);
    await port.start({ tls, limits: { handshakesMax: 1, headersMs: 600_000, requestMs: 600_000 } });
    const { ask } = await port.socket({ ca });
    const silent = connect(new URL(port.url).port, "127.0.0.1").on("error", () => undefined);
    const closed = once(silent.resume(), "close");
    await once(silent, "connect");
    expect((await call(port.url, "GET", "/healthz", { ca })).status).to.equal(200);
    await closed;
    expect(await call(port.url, "GET", "/healthz").catch(({ code }) => code)).to.equal("ECONNRESET");
    expect(await ask({ type: "ping" })).to.have.property("result");
  });

  it("reads its files however they were saved, and names what is wrong without showing the key", async () => {
    mkdirSync(join(port.dir, "other"));
    const [{ tls }, other] = await Promise.all([port.dir, join(port.dir, "other")].map(writeCertificate));
    const [cert, secret] = [tls.cert, tls.key].map((path) => readFileSync(path, "utf8"));
    const both = join(port.dir, "both.pem");
    const load = (files) => new ReloadingCertificate({ ...tls, ...files }, {}).close();
    const windows = `\ufeff${secret}${cert}`.replaceAll("\n", "\r\n");
    const utf16 = Buffer.from(windows, "utf16le");
    for (const bytes of [cert + secret.trim(), windows, utf16, Buffer.from(utf16).swap16()]) {
      writeFileSync(both, bytes);
      load({ cert: both, key: both });
    }
    writeFileSync(both, secret.replaceAll("PRIVATE", "ENCRYPTED PRIVATE"));
    const wrong = [
      [{ key: other.tls.key }, "is not the key of"],
      [{ key: tls.cert }, "holds no private key"],
      [{ cert: tls.key }, "holds no certificate"],
      [{ key: both }, "has a passphrase"],
      [{ key: secret }, "takes a file's path"],
      [{ cert: port.dir }, "--tls-cert"],
    ];
    for (const [files, cause] of wrong)
      expect(() => load(files))
        .to.throw(cause)
        .with.property("message")
        .that.does.not.include(secret.split("\n")[1]);
  });
});

describe("CORS", () => {
  const port = usePort();
  const from = (origin, more) => ({ headers: { origin, "sec-fetch-site": "cross-site", ...more } });

  it("lets a listed origin use the API and read its errors, and nothing else", async () => {
    const [app, token] = ["https://app.example", "a-token-of-sixteen-letters"];
    await port.start({ origins: [app], tokens: { client: token } });
    const asking = { "access-control-request-method": "PUT" };
    const preflight = await call(port.url, "OPTIONS", key, from(app, asking));
    expect(preflight.status).to.equal(204);
    expect(preflight.headers["access-control-allow-headers"]).to.include("idempotency-key");
    const refused = await call(port.url, "PUT", key, from(app));
    const written = await call(port.url, "PUT", key, from(app, { authorization: `Bearer ${token}` }));
    expect([refused.status, written.status]).to.deep.equal([401, 200]);
    for (const { headers } of [preflight, refused, written]) {
      expect(headers).to.include({ "access-control-allow-origin": app, vary: "origin" });
      expect(headers).to.not.have.property("access-control-allow-credentials");
    }
    for (const [origin, path] of [
      [`${app}.evil.example`, key],
      ["null", key],
      [app, "/metrics"],
    ]) {
      const answer = await call(port.url, "OPTIONS", path, from(origin, asking));
      expectError(answer, 403, "DENIED", "another origin");
      expect(answer.headers).to.not.have.property("access-control-allow-origin");
    }
  });

  it("takes origins as people type them, and no pattern or path", () => {
    const typed = ["HTTPS://App.Example:443/", "http://[::1]:5173", "capacitor://localhost", "https://bücher.example"];
    const sent = ["https://app.example", "http://[::1]:5173", "capacitor://localhost", "https://xn--bcher-kva.example"];
    expect(typed.map(parseOrigin)).to.deep.equal(sent);
    for (const wrong of ["*", "https://*.example", "app.example", "null", "https://app.example/app", "https://a:b@c"])
      expect(() => parseOrigin(wrong), wrong).to.throw("must be like");
  });
});
