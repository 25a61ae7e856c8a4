/** Draws the arguments of commands: mostly ordinary ones from small pools, so that commands meet, and some at the edges. */
import { seededRandom } from "../../simulator/random.js";

const [int64Max, int64Min] = ["9223372036854775807", "-9223372036854775808"];
const notIntegers = [
  "",
  "x",
  "1.5",
  "+1",
  "01",
  "-0",
  " 1",
  "1 ",
  "1e2",
  "9223372036854775808",
  "-9223372036854775809",
];
const largeIntegers = [int64Max, int64Min, "-9223372036854775807", "9007199254740993", "4294967296", "-2147483649"];
const edgeFloats = [
  ...[
    "inf",
    "-inf",
    "+inf",
    "Infinity",
    "nan",
    "-0",
    "0.0",
    "1.",
    ".5",
    ".",
    "+3",
    "1e",
    "1E3",
    "0x1f",
    "0x1.8p-3",
    "0x",
  ],
  ...[
    "",
    " 1",
    "1 ",
    "abc",
    "1e308",
    "-1.7976931348623157e308",
    "1e400",
    "1e-400",
    "1e5000",
    "1e6000",
    "0x0p9",
    "1e-5000",
    "5e-324",
  ],
  ...["9007199254740993", "1e17", "1e21", "0.00001", "2.98023223876953125e-8", "0.000000000000000005", int64Max],
];
const words = ["a", "b", "c", "d", "ab", "abc", "B", "hello", "0", "1", "2", "3", "-1", "10", "2.5"];
/** Around the lengths at which an element gets a row of its own. Long ones share their first bytes. */
const longWords = [63, 64, 65, 128, 129, 300].flatMap((length) => ["a", "z"].map((end) => end.padStart(length, "m")));
const edgeWords = [
  "",
  " ",
  "\xff\xfe",
  "\xc3\xa9",
  "n\0l",
  "\r\n",
  "*",
  "[",
  "007",
  "-0",
  int64Max,
  int64Min,
  ...longWords,
];
const patternParts = [
  "*",
  "*",
  "*",
  "?",
  "a",
  "b",
  "m",
  "1",
  "[a-c]",
  "[^a]",
  "[c-a]",
  "[\\]]",
  "\\*",
  "[",
  "]",
  "-",
  "\\",
];
const types = ["string", "hash", "list", "set", "zset"];

export class Draws {
  #random;
  #tags;
  /** How many numbered members there are besides the words. With many, collections grow past one row. */
  #numbered;
  #numberPrefix;
  #keysPerType;
  /** Some episodes use a few odd floats often, so that these meet: an infinity and its opposite, say. */
  #frequentFloats;

  /** `tags` are put before the keys, and may include the empty text. */
  constructor(seed, tags) {
    this.#random = seededRandom(seed);
    this.#tags = tags;
    this.#numbered = this.pick([4, 4, 30, 30, 200, 900]);
    this.#numberPrefix = this.pick(["", "", "m", "m".repeat(70)]);
    this.#keysPerType = this.pick([1, 2, 3, 3]);
    this.#frequentFloats = this.oneIn(3) ? ["inf", "-inf", ...this.some(6, () => this.pick(edgeFloats))] : [];
  }

  below(bound) {
    return Math.floor(this.#random() * bound);
  }

  between(min, max) {
    return min + this.below(max - min + 1);
  }

  oneIn(count) {
    return this.below(count) === 0;
  }

  pick(items) {
    return items[this.below(items.length)];
  }

  /** From one to `countMax` results of `draw`. */
  some(countMax, draw) {
    return Array.from({ length: this.between(1, countMax) }, draw);
  }

  /** The same, but now and then enough of them to fill several rows. */
  many(draw) {
    return this.some(this.oneIn(12) ? Math.min(this.#numbered, 700) : 4, draw);
  }

  maybe(...args) {
    return this.oneIn(2) ? args : [];
  }

  /** A few of the options, in any order. One may come twice. */
  options(countMax, ...options) {
    return Array.from({ length: this.below(countMax + 1) }, () => this.pick(options));
  }

  /** The keys that the draws of this episode can name, but for the weights of `SORT`. */
  get allKeys() {
    return this.#tags.flatMap((tag) => [...types, "lex"].flatMap((type) => [0, 1, 2].map((n) => `${tag}${type}:${n}`)));
  }

  /** A key that usually has this type, if it exists. */
  key(type) {
    if (this.oneIn(150))
      return this.pick(this.#tags) + this.pick(["odd:\xff\0", "odd:\xc3\xa9", `odd:${"k".repeat(900)}`]);
    return this.exactKey(type === undefined || this.oneIn(25) ? this.pick(types) : type);
  }

  exactKey(type) {
    return `${this.pick(this.#tags)}${type}:${this.below(this.#keysPerType)}`;
  }

  /** The start of a key, or of a pattern, for the weights of `SORT`. */
  weightPrefix(type) {
    return `${this.pick(this.#tags)}${type}-weight:`;
  }

  word() {
    return this.pick(words);
  }

  value() {
    if (this.oneIn(8)) return this.pick(edgeWords);
    if (this.oneIn(2)) return this.word();
    return this.#numberPrefix + this.below(this.#numbered);
  }

  /** Some are longer than a key of LMDB may be. */
  element() {
    return this.oneIn(60) ? this.pick(["a", "b"]).padStart(2500, "m") : this.value();
  }

  bytes() {
    if (this.oneIn(4)) return this.pick(["\0", "\xff"]).repeat(this.between(1, 12));
    const byte = () => this.pick([0, 0xff, this.below(256)]);
    return String.fromCharCode(...this.some(12, byte));
  }

  /** Mostly from `min` to `max`. */
  integer(min, max) {
    return this.oneIn(25) ? this.pick(largeIntegers) : this.smallInteger(min, max);
  }

  /** For an argument with which a huge number would make Redis allocate as much. */
  smallInteger(min, max) {
    return this.oneIn(25) ? this.pick(notIntegers) : this.between(min, max);
  }

  index() {
    const reach = this.oneIn(3) ? this.#numbered : 6;
    return this.integer(-reach, reach);
  }

  float() {
    if (this.#frequentFloats.length > 0 && this.oneIn(2)) return this.pick(this.#frequentFloats);
    if (this.oneIn(12)) return this.pick(edgeFloats);
    if (this.oneIn(4)) return `${this.between(-99_999, 99_999)}.${this.below(1e9)}e${this.between(-25, 20)}`;
    return this.oneIn(3) ? this.between(-80, 80) / 10 : this.between(-3, 6);
  }

  pattern() {
    return this.some(4, () => this.pick(patternParts)).join("");
  }

  /**
   * A time in `unitMs`, which is past, wrong, or years away: no key may end during a run. Times lie far apart, so that
   * clocks that differ a little compare them alike. Those `fromNow` end before 2400, and the others after 5000.
   */
  time(unitMs, fromNow) {
    const overflows = unitMs === 1 && !fromNow ? [] : [int64Max];
    if (this.oneIn(8)) return this.pick([0, -1, int64Min, ...overflows, ...notIntegers]);
    return Math.floor(((fromNow ? 1e11 : 1e14) + this.below(1e13)) / unitMs);
  }
}
