/** When the certificates end on which a node depends. */
import { z } from "zod";

export interface CertificateEnd {
  /** `nats` is that of the node's NATS server, `nats-ca` the one that signed it, and `http` that of the node's own port. */
  kind: "nats" | "nats-ca" | "http";
  /** Milliseconds since 1970. */
  endsAtMs: number;
}

export const certificateEndsSchema: z.ZodType<CertificateEnd[]> = z.array(
  z.object({ kind: z.enum(["nats", "nats-ca", "http"]), endsAtMs: z.number() }),
);

/** The earliest end of each kind. */
export function earliestEnds(ends: CertificateEnd[]): CertificateEnd[] {
  const latestFirst = ends.toSorted((a, b) => b.endsAtMs - a.endsAtMs);
  return [...new Map(latestFirst.map((end) => [end.kind, end])).values()];
}
