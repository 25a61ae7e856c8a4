/** A safety check has failed. */
export class Violation extends Error {
  name = "Violation";
}

/** Something that must happen has not happened in time. */
export class Stall extends Error {
  name = "Stall";
}
