import { z } from "zod";
import { grant } from "../../../sdk/device-tokens.js";
import { callBodies } from "../call-schemas.js";
import { readJsonBody } from "../json-body.js";
import { json } from "../reply.js";
import { defineRoute, timeoutParameter } from "../route.js";

export const grantToken = defineRoute(
  {
    id: "grantToken",
    requestLabel: "deviceToken",
    method: "POST",
    path: "/v1/tokens",
    summary: "Sign a token with which a device can use one partition",
    role: "client",
    query: z.object({ timeoutMs: timeoutParameter() }),
    body: "Grant",
    answer: { description: "The token. It never allows more than the caller may do.", content: "Token" },
  },
  async ({ exchange, backend }, { timeoutMs }) => {
    const example = '{"partition": "user:42", "access": "write", "ttlMs": 600000}';
    const wanted = await readJsonBody(exchange, callBodies.Grant, example);
    const { token } = await grant(backend.session(), { ...wanted, timeoutMs, signal: exchange.signal });
    return json({ token });
  },
);
