import { randomBytes } from "node:crypto";
import { expect } from "chai";
import { until } from "../../support/cluster.js";
import { dial, expectError } from "../raw-http.js";

export function keys(api) {
  const at = (key) => `/v1/partitions/keys/keys/${key}`;
  const put = (key, body, headers) => api.call("PUT", at(key), { body, headers });
  const get = (key, headers) => api.call("GET", at(key), { headers });
  const stored = async (key, partition = "keys") => (await api.client.partition(partition).get(key))?.text();

  describe("a key", () => {
    it("keeps any bytes from none to 1 MiB, for every node to read", async () => {
      for (const body of [Buffer.alloc(0), randomBytes(1024 * 1024)]) {
        const { headers, json } = await put("bytes", body);
        expect(headers.etag).to.equal(`"${json.revision}"`);
        const read = await api.call("GET", at("bytes"), { node: "west-1" });
        expect([read.bytes.equals(body), read.headers.etag]).to.deep.equal([true, headers.etag]);
        const head = await api.call("HEAD", at("bytes"));
        expect([head.text, head.headers["content-length"]]).to.deep.equal(["", String(body.length)]);
      }
    });

    it("is deleted once, and then not found", async () => {
      await put("gone", "x");
      expect((await api.call("DELETE", at("gone"))).json.deleted).to.equal(true);
      expect((await api.call("DELETE", at("gone"))).json.deleted).to.equal(false);
      expectError(await get("gone"), 404, "NOT_FOUND", 'has no key "gone"');
    });

    it("may have any name", async () => {
      const names = { "a/b": "a/b", "c%2Fd": "c/d", "..": "..", "x/../y": "x/../y", "%25": "%", "%2525": "%25" };
      Object.assign(names, { "a+b": "a+b", "%E6%9D%B1%00%0A": "東\0\n", "-": "-", "-?key=.": ".", "/": "/" });
      for (const [path, key] of Object.entries(names)) {
        await put(path, path);
        expect(await stored(key), key).to.equal(path);
      }
      await api.call("PUT", "/v1/partitions/bank%2Feu/keys/k", { body: "1" });
      await api.call("PUT", "/v1/partitions/-/keys/-?partition=..&key=a+b", { body: "2" });
      expect([await stored("k", "bank/eu"), await stored("a b", "..")]).to.deep.equal(["1", "2"]);
    });

    it("expires after ttlMs", async () => {
      await put("brief?ttlMs=1", "x");
      await put("long?ttlMs=600000", "x");
      await until(async () => (await get("brief")).status === 404);
      expect((await get("long")).status).to.equal(200);
    });

    it("can be read stale, and is then no older than the node's own write", async () => {
      await put("stale", "new");
      expect((await get("stale?consistency=stale")).text).to.equal("new");
    });

    it("is never served as a page", async () => {
      await put("page.html", "<script>alert(1)</script>", { "content-type": "text/html" });
      const { headers } = await get("page.html", { accept: "text/html" });
      expect(headers).to.include({ "content-type": "application/octet-stream", "x-content-type-options": "nosniff" });
      expect(headers["content-security-policy"]).to.include("sandbox");
    });

    it("is written in the order of pipelined requests", async () => {
      const request = (method, body, more = "") =>
        `${method} ${at("piped")} HTTP/1.1\r\nHost: localhost\r\n${more}Content-Length: ${body.length}\r\n\r\n${body}`;
      const all = [request("PUT", "1"), request("PUT", "2"), request("GET", "", "Connection: close\r\n")];
      const connection = dial(api.url(), all.join(""));
      await connection.closed;
      expect(connection.received.match(/HTTP\/1.1 200/g)).to.have.length(3);
      expect(connection.received).to.match(/\r\n\r\n2$/);
    });
  });

  describe("a condition", () => {
    // The status of a GET, of a PUT or DELETE, and of a PUT where the key is absent. R stands for its revision.
    const cases = [
      [{ "if-match": '"R"' }, 200, 200, 412],
      [{ "if-match": "R" }, 200, 200, 412],
      [{ "if-match": '"0", "R"' }, 200, 200, 412],
      [{ "if-match": "*" }, 200, 200, 412],
      [{ "if-match": '"0"' }, 412, 412, 412],
      [{ "if-match": '"0R"' }, 412, 412, 412],
      [{ "if-match": 'W/"R"' }, 412, 412, 412],
      [{ "if-none-match": "*" }, 304, 412, 200],
      [{ "if-none-match": '"x", W/"R"' }, 304, 412, 200],
      [{ "if-none-match": '"1R"' }, 200, 200, 200],
      [{ "if-match": '"R"', "if-none-match": '"R"' }, 304, 412, 412],
    ];
    for (const [pattern, onRead, onWrite, onAbsent] of cases) {
      it(`${Object.entries(pattern).flat().join(" ")} holds as RFC 9110 says`, async () => {
        const fresh = async () => {
          const { revision } = (await put("if", "old")).json;
          return JSON.parse(JSON.stringify(pattern).replaceAll("R", revision));
        };
        const headers = await fresh();
        expect([(await get("if", headers)).status, (await put("if", "new", headers)).status]).to.eql([onRead, onWrite]);
        expect(await stored("if")).to.equal(onWrite === 200 ? "new" : "old");
        expect((await api.call("DELETE", at("if"), { headers: await fresh() })).status).to.equal(onWrite);
        expect(await stored("if")).to.equal(onWrite === 200 ? undefined : "old");
        await api.call("DELETE", at("if"));
        expect((await put("if", "new", headers)).status).to.equal(onAbsent);
      });
    }

    it("lets one of many racing writers win, on whichever nodes", async () => {
      for (const others of ["", ', "0"']) {
        const headers = { "if-match": (await put("race", "0")).headers.etag + others };
        const nodes = ["east-1", "east-2", "east-3", "west-1", "east-1", "east-2"];
        const answers = await Promise.all(
          nodes.map((node) => api.call("PUT", at("race"), { node, headers, body: "1" })),
        );
        expect(answers.map(({ status }) => status).sort()).to.deep.equal([200, 412, 412, 412, 412, 412]);
      }
    });
  });
}
