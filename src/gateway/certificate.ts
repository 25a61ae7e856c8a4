/** The certificate of a node's gateways. No error from this file repeats what the key's file holds. */
import { createPrivateKey, X509Certificate, type KeyObject } from "node:crypto";
import { stat } from "node:fs/promises";
import { createSecureContext, type SecureContextOptions } from "node:tls";
import type { Logger } from "../base/environment.js";
import { InvalidArgumentError, messageOf } from "../base/errors.js";
import { quote } from "../base/text.js";
import { readBounded } from "../cluster/file/text.js";

export interface CertificateFiles {
  /** The paths of the certificate, followed by its intermediates, and of its private key. Both are PEM. */
  cert: string;
  key: string;
}

interface Loaded {
  options: SecureContextOptions;
  endsAt: Date;
}

const fileBytesMax = 256 * 1024;
const checkEveryMs = 1000;

function readPem(flag: string, path: string): Buffer {
  let bytes: Uint8Array;
  try {
    bytes = readBounded(path, fileBytesMax);
  } catch (error) {
    if (path.includes("-----BEGIN"))
      throw new InvalidArgumentError(`${flag} takes a file's path, and not what it holds`);
    throw new InvalidArgumentError(`${flag}: ${messageOf(error)}`);
  }
  if (bytes.length > fileBytesMax)
    throw new InvalidArgumentError(`${flag} ${quote(path)} has over ${fileBytesMax} bytes; give a file in PEM`);
  // PEM is ASCII. Dropping all other bytes also drops a byte-order mark, and turns UTF-16 into ASCII.
  return Buffer.from(bytes.filter((byte) => byte > 0 && byte < 128));
}

function parseKey(pem: Buffer, path: string): KeyObject {
  // OpenSSL would ask for a passphrase on the terminal.
  if (/^(-----BEGIN ENCRYPTED|Proc-Type: 4,ENCRYPTED)/m.test(pem.toString()))
    throw new InvalidArgumentError(`--tls-key ${quote(path)} has a passphrase; remove it with "openssl pkey"`);
  try {
    return createPrivateKey(pem);
  } catch {
    throw new InvalidArgumentError(`--tls-key ${quote(path)} holds no private key in PEM`);
  }
}

function parseCertificate(pem: Buffer, path: string): X509Certificate {
  try {
    return new X509Certificate(pem);
  } catch {
    throw new InvalidArgumentError(`--tls-cert ${quote(path)} holds no certificate in PEM`);
  }
}

function load(files: CertificateFiles): Loaded {
  const [cert, key] = [readPem("--tls-cert", files.cert), readPem("--tls-key", files.key)];
  const certificate = parseCertificate(cert, files.cert);
  if (!certificate.checkPrivateKey(parseKey(key, files.key))) {
    throw new InvalidArgumentError(
      `--tls-key ${quote(files.key)} is not the key of the first certificate in ${quote(files.cert)}; ` +
        "put the node's own certificate first, and give its key",
    );
  }
  const options = { cert, key, minVersion: "TLSv1.2" } as const;
  try {
    createSecureContext(options);
  } catch (error) {
    throw new InvalidArgumentError(`--tls-cert ${quote(files.cert)} cannot be used: ${messageOf(error)}`);
  }
  return { options, endsAt: new Date(certificate.validTo) };
}

/** Changes when a file is written, replaced or removed. It follows links, which is how secrets are often swapped. */
async function versionOf(path: string): Promise<string> {
  const stats = await stat(path).catch(() => undefined);
  return stats ? `${stats.ino} ${stats.size} ${stats.ctimeMs}` : "none";
}

/**
 * A certificate and its key, which are read again when their files change. Files that cannot be used, as while only one
 * of the two has been replaced, leave the last good pair in use.
 */
export class ReloadingCertificate {
  readonly #files: CertificateFiles;
  readonly #logger: Logger;
  readonly #listeners: ((options: SecureContextOptions) => void)[] = [];
  #loaded: Loaded;
  #version: string | undefined;
  #problem: string | undefined;
  #timer: NodeJS.Timeout | undefined;

  /** Throws `InvalidArgumentError` if the files cannot be used. */
  constructor(files: CertificateFiles, logger: Logger) {
    this.#files = files;
    this.#logger = logger;
    this.#loaded = load(files);
    this.#warnIfEnded();
    this.#timer = setTimeout(() => void this.#check(), checkEveryMs).unref();
  }

  get options(): SecureContextOptions {
    return this.#loaded.options;
  }

  get endsAt(): Date {
    return this.#loaded.endsAt;
  }

  /** Calls `listener` with each new pair, for a server's `setSecureContext`. Open connections keep the old one. */
  onChange(listener: (options: SecureContextOptions) => void): void {
    this.#listeners.push(listener);
  }

  close(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  async #check(): Promise<void> {
    const version = (await Promise.all([this.#files.cert, this.#files.key].map(versionOf))).join();
    if (!this.#timer) return;
    // A failed read is tried again even if the files are the same, as it may have lacked only a file descriptor.
    if (version !== this.#version || this.#problem !== undefined) this.#reload();
    this.#version = version;
    this.#timer.refresh();
  }

  #reload(): void {
    try {
      const [before, loaded] = [this.#loaded, load(this.#files)];
      this.#problem = undefined;
      if (String(loaded.options.cert) === String(before.options.cert)) return;
      for (const listener of this.#listeners) listener(loaded.options);
      this.#loaded = loaded;
      this.#logger.info({ endsAt: loaded.endsAt }, "the new certificate is in use");
      this.#warnIfEnded();
    } catch (error) {
      const cause = messageOf(error);
      if (cause !== this.#problem)
        this.#logger.warn({ cause }, "the certificate's files cannot be used; the old one stays");
      this.#problem = cause;
    }
  }

  #warnIfEnded(): void {
    const { endsAt } = this;
    if (endsAt.getTime() < Date.now()) this.#logger.warn({ endsAt }, "the certificate has expired; replace its files");
  }
}
