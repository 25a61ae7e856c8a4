import { expect } from "chai";
import { call, expectError } from "../raw-http.js";

const tokens = { client: "c".repeat(32), operator: "o".repeat(32) };
const key = "/v1/partitions/guarded/keys/k";
const probes = ["/healthz", "/readyz", "/metrics"];

export function guards(api) {
  const put = (headers) => api.call("PUT", key, { headers, body: "x" });
  const everyOperation = () =>
    api.contract.operations.map((each) => ({ ...each, path: each.path.replace(/\{\w+\}/g, "guarded") }));

  describe("an open port", () => {
    it("refuses a page from another origin, also one on another port", async () => {
      const others = [
        { origin: "https://shop.example" },
        { origin: "null" },
        { origin: "http://127.0.0.1:1" },
        { "sec-fetch-site": "cross-site" },
        { "sec-fetch-site": "same-site", "sec-fetch-dest": "document" },
      ];
      for (const headers of others) expectError(await put(headers), 403, "DENIED", "another origin");
      const preflight = await api.call("OPTIONS", key, { headers: others[0] });
      expect([preflight.status, Object.keys(preflight.headers).join()].join())
        .to.match(/^403/)
        .and.not.include("access-control");
      expect(await api.client.partition("guarded").get("k")).to.equal(undefined);
    });

    it("refuses a name that was pointed at it, and a proxy", async () => {
      for (const host of ["shop.example", "127.0.0.1.shop.example:80", "localhost.shop.example"])
        expectError(await put({ host, origin: `http://${host}` }), 403, "DENIED", `not to the host "${host}"`);
      expectError(await put({ "x-forwarded-for": "192.0.2.1" }), 403, "DENIED", "through a proxy");
    });

    it("serves its own page, a tunnel, and a link to the console", async () => {
      const own = [
        { origin: api.url() },
        { "sec-fetch-site": "same-origin" },
        { host: "localhost:9" },
        { host: "[::1]" },
      ];
      for (const headers of own) expect((await put(headers)).status).to.equal(200);
      const page = await api.call("GET", "/", {
        headers: { "sec-fetch-site": "cross-site", "sec-fetch-dest": "document" },
      });
      expect(page.text).to.include("<title>dpaxos</title>");
      expect(page.headers["content-security-policy"]).to.include("default-src 'none'").and.not.include("unsafe");
    });
  });

  describe("a port with tokens", () => {
    const as = (token) => ({ headers: { authorization: `Bearer ${token}`, host: "dpaxos.example" } });

    it("asks for one on every route, and for none on the probes", async () => {
      const { url } = await api.serve({ tokens });
      for (const { method, path } of everyOperation()) {
        for (const options of [{}, as("x".repeat(32)), as(tokens.operator.slice(1))]) {
          const { status, headers } = await call(url, method, path, options);
          expect([status, headers["www-authenticate"]], path).to.deep.equal([401, 'Bearer realm="dpaxos"']);
        }
      }
      for (const path of probes) expect((await call(url, "GET", path)).status).to.equal(200);
    });

    it("keeps moves for the operator", async () => {
      const { url } = await api.serve({ tokens });
      expect((await call(url, "PUT", key, as(tokens.client))).status).to.equal(200);
      expect((await call(url, "GET", "/v1/status", as(tokens.client))).json.role).to.equal("client");
      const move = (token) => call(url, "POST", "/v1/partitions/guarded/move", { ...as(token), body: { to: "east" } });
      expectError(await move(tokens.client), 403, "DENIED", "only an operator");
      expect((await move(tokens.operator)).status).to.equal(200);
    });
  });

  it("keeps a secured cluster's port without tokens to the probes, and says so", async () => {
    const { url, warnings } = await api.serve({ isSecured: true });
    expect(warnings.join()).to.include("asks for credentials").and.include("--operator-token-file");
    for (const { method, path } of everyOperation()) expect((await call(url, method, path)).status, path).to.equal(403);
    expectError(await call(url, "GET", key), 403, "DENIED", warnings[0]);
    for (const path of probes) expect((await call(url, "GET", path)).status).to.equal(200);
  });
}
