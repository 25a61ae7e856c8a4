/** The cluster's own certificate authority. It signs NATS servers only, so its signature is what admits a server. */
import "reflect-metadata";
import { createPrivateKey, createPublicKey, generateKeyPairSync, randomBytes, webcrypto } from "node:crypto";
import { isIP } from "node:net";
import * as x509 from "@peculiar/x509";
import { certificatesIn } from "./access.js";

/** A certificate and its private key, both in PEM. */
export interface KeyPair {
  certificate: string;
  key: string;
}

const dayMs = 86_400_000;
const authorityDays = 3650;
const serverDays = 730;
const renewalDays = 90;
const algorithm = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };

export function createKey(): string {
  const { privateKey } = generateKeyPairSync("ec", { namedCurve: algorithm.namedCurve });
  return privateKey.export({ type: "pkcs8", format: "pem" }).toString();
}

export function createAuthority(cluster: string, key: string): Promise<string> {
  // A cluster has two authorities during a rotation, so each needs a distinct name.
  const name = `O=${cluster}, CN=dpaxos CA ${randomBytes(4).toString("hex")}`;
  return sign({ subject: name, issuer: name, key, issuerKey: key, days: authorityDays }, [
    new x509.BasicConstraintsExtension(true, 0, true),
    new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign, true),
  ]);
}

/**
 * Issues the certificate that a server presents, both when it accepts a connection and when it dials a route or a
 * gateway.
 */
export function issueServerCertificate(authority: KeyPair, key: string, hosts: string[]): Promise<string> {
  const issuer = new x509.X509Certificate(authority.certificate).subjectName;
  return sign({ subject: "CN=dpaxos NATS server", issuer, key, issuerKey: authority.key, days: serverDays }, [
    new x509.BasicConstraintsExtension(false, undefined, true),
    new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
    new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage.serverAuth, x509.ExtendedKeyUsage.clientAuth]),
    namesOf(hosts),
  ]);
}

/** The certificate in `bundle` that belongs to `key`. Undefined if there is none, or if the key is damaged. */
export function certificateOf(key: string, bundle: string): string | undefined {
  try {
    const privateKey = createPrivateKey(key);
    return certificatesIn(bundle)
      .find((certificate) => certificate.checkPrivateKey(privateKey))
      ?.toString();
  } catch {
    return undefined;
  }
}

/** Whether `certificate` is signed by `authority`, names exactly these hosts, and is not yet due for renewal. */
export function isCurrent(certificate: string, authority: KeyPair, hosts: string[]): boolean {
  const names = new x509.X509Certificate(certificate).getExtension(x509.SubjectAlternativeNameExtension);
  return (
    certificatesIn(certificate).every((each) => each.verify(createPublicKey(authority.key))) &&
    names !== null &&
    Buffer.from(names.value).equals(Buffer.from(namesOf(hosts).value)) &&
    expiryOf(certificate).getTime() > Date.now() + renewalDays * dayMs
  );
}

export function expiryOf(certificate: string): Date {
  return new x509.X509Certificate(certificate).notAfter;
}

function namesOf(hosts: string[]): x509.SubjectAlternativeNameExtension {
  return new x509.SubjectAlternativeNameExtension(hosts.map((value) => ({ type: isIP(value) ? "ip" : "dns", value })));
}

interface CertificateRequest {
  subject: string;
  issuer: string | x509.Name;
  key: string;
  issuerKey: string;
  days: number;
}

async function sign(
  { subject, issuer, key, issuerKey, days }: CertificateRequest,
  extensions: x509.Extension[],
): Promise<string> {
  const publicKeyOf = (pem: string): x509.PublicKey =>
    new x509.PublicKey(createPublicKey(pem).export({ type: "spki", format: "pem" }).toString());
  const secret = createPrivateKey(issuerKey).export({ type: "pkcs8", format: "der" });
  const certificate = await x509.X509CertificateGenerator.create({
    subject,
    issuer,
    // The clock of the host that checks it may be behind.
    notBefore: new Date(Date.now() - dayMs),
    notAfter: new Date(Date.now() + days * dayMs),
    publicKey: publicKeyOf(key),
    signingKey: await webcrypto.subtle.importKey("pkcs8", secret, algorithm, false, ["sign"]),
    signingAlgorithm: algorithm,
    extensions: [
      ...extensions,
      await x509.SubjectKeyIdentifierExtension.create(publicKeyOf(key)),
      await x509.AuthorityKeyIdentifierExtension.create(publicKeyOf(issuerKey)),
    ],
  });
  return `${certificate.toString("pem")}\n`;
}
