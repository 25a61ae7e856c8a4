import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { createAuthority, createKey, issueServerCertificate } from "#dist/security/certificates.js";

/** Writes a certificate for loopback, from a new authority, and its key. Returns their paths, and the authority's PEM. */
export async function writeCertificate(dir) {
  const [authorityKey, key] = [createKey(), createKey()];
  const ca = await createAuthority("test", authorityKey);
  const cert = await issueServerCertificate({ certificate: ca, key: authorityKey }, key, ["127.0.0.1", "localhost"]);
  const tls = { cert: join(dir, "cert.pem"), key: join(dir, "key.pem") };
  writeFileSync(tls.cert, cert);
  writeFileSync(tls.key, key);
  return { tls, ca };
}
