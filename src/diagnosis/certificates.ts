/** Finds the certificates that end soon. */
import type { NodeStatus } from "../sdk/types.js";
import type { CertificateEnd } from "../wire/certificate-ends.js";
import { listed, namesOf, problem, type Problem } from "./problem.js";

const dayMs = 24 * 60 * 60 * 1000;

/**
 * The days agree with the alert in docs/monitoring/alerts.yml. A public CA's certificate for HTTP is usually renewed with 30
 * days left, so its warning comes later than that.
 */
const kinds: Record<CertificateEnd["kind"], { what: string; warningDays: number; remedy: string }> = {
  nats: {
    what: "The certificate of the NATS server",
    warningDays: 30,
    remedy: 'Run "dpaxos secure" again, copy its nats/ to each server, and restart those one at a time.',
  },
  "nats-ca": {
    what: "The certificate of the CA that signs for the NATS server",
    warningDays: 30,
    remedy: "Replace the CA, as the manual's page on security says.",
  },
  http: {
    what: "The certificate for HTTP",
    warningDays: 14,
    remedy: "Replace the files of --tls-cert and --tls-key. The node reads them again by itself.",
  },
};

/** Nodes that share a certificate get one problem. */
export function certificateProblems(nodes: NodeStatus[], nowMs = Date.now()): Problem[] {
  const ending = new Map<string, { end: CertificateEnd; nodes: NodeStatus[] }>();
  for (const node of nodes) {
    for (const end of node.certificates ?? []) {
      if (end.endsAtMs - nowMs >= kinds[end.kind].warningDays * dayMs) continue;
      const key = `${end.kind} ${end.endsAtMs}`;
      ending.set(key, { end, nodes: [...(ending.get(key)?.nodes ?? []), node] });
    }
  }
  return [...ending.values()].map(({ end: { kind, endsAtMs }, nodes: affected }) => {
    const when = `${endsAtMs > nowMs ? "ends" : "ended"} on ${new Date(endsAtMs).toISOString().slice(0, 10)}`;
    const message = `${kinds[kind].what} of ${listed(namesOf(affected))} ${when}. After that, no new connection can be made.`;
    return problem("certificate-ending", affected, message, kinds[kind].remedy);
  });
}
