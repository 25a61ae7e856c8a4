/** The flags with which `node` and `dev` open their HTTP ports to browsers. */
import { InvalidArgumentError } from "../../base/errors.js";
import { parseOrigin } from "../../gateway/http/cors.js";
import type { HttpOptions } from "../../gateway/http/server.js";
import { listOption, textOption } from "./options.js";

export const httpOptions = {
  "tls-cert": textOption("The PEM file with the certificate for HTTP and Redis; it is read again when it changes"),
  "tls-key": textOption("The PEM file with that certificate's key"),
  cors: listOption("--cors", "The origins whose pages may use the HTTP API, such as https://app.example"),
};

interface HttpFlags {
  tlsCert?: string | undefined;
  tlsKey?: string | undefined;
  cors?: string[] | undefined;
}

export function chosenHttp({ tlsCert: cert, tlsKey: key, cors }: HttpFlags): Pick<HttpOptions, "tls" | "origins"> {
  if ((cert === undefined) !== (key === undefined))
    throw new InvalidArgumentError("--tls-cert and --tls-key go together; give both, even if they are one file");
  return { tls: cert === undefined || key === undefined ? undefined : { cert, key }, origins: cors?.map(parseOrigin) };
}
