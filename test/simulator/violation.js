/** A safety check has failed. */
export class Violation extends Error {
  name = "Violation";
}
