/**
 * A repeatable stand-in for `Math.random`: numbers in [0, 1) from an integer seed. This is Chris Doty-Humphrey's
 * sfc32, whose 128 bits of state keep the streams of different seeds from running into each other.
 */
export function seededRandom(seed) {
  let a = 0x9e3779b9 | 0;
  let b = seed | 0;
  let c = Math.floor(seed / 2 ** 32) | 0;
  let counter = 1;

  function next() {
    const output = (a + b + counter) | 0;
    counter = (counter + 1) | 0;
    a = b ^ (b >>> 9);
    b = (c + (c << 3)) | 0;
    c = (((c << 21) | (c >>> 11)) + output) | 0;
    return (output >>> 0) / 2 ** 32;
  }

  // Neighbouring seeds start one bit apart, and take a few rounds to differ everywhere.
  for (let round = 0; round < 16; round++) next();
  return next;
}
