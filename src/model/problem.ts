/** Why an argument is invalid. Checks return this as a value, so that the SDK can throw it and a node can send it. */
export interface Problem {
  code: "INVALID_ARGUMENT" | "LIMIT_EXCEEDED";
  message: string;
}
