/** The gap between samples doubles each time that one tick has had this many more of them. */
const samplesPerDoubling = 64;

/**
 * Picks the calls that `top` counts, so that a busy node counts several hundred a second and a quiet one counts all. Each
 * call is picked independently of the others, so the weights add up to the number of calls on average, whatever their order.
 */
export class Sampler {
  /** The mean number of calls for each sample. */
  #meanGap = 1;
  #untilNext = 1;
  #samples = 0;
  /** A generator of its own (Park and Miller's), so that counting does not change the node's other random choices. */
  #seed = 1;

  /** How many calls this one stands for, or 0 if it is not a sample. */
  next(): number {
    if (--this.#untilNext > 0) return 0;
    const weight = this.#meanGap;
    if (++this.#samples % samplesPerDoubling === 0) this.#meanGap *= 2;
    this.#drawGap();
    return weight;
  }

  /** Shortens the gap if the last tick had few samples. */
  tick(): void {
    if (this.#meanGap > 1 && this.#samples < samplesPerDoubling) {
      this.#meanGap = Math.max(1, this.#meanGap / (this.#samples === 0 ? 16 : 2));
      this.#drawGap();
    }
    this.#samples = 0;
  }

  /** Draws from the geometric distribution, which has no memory. So a new draw at any moment biases nothing. */
  #drawGap(): void {
    this.#seed = (this.#seed * 48_271) % 0x7fff_ffff;
    const share = this.#seed / 0x7fff_ffff;
    this.#untilNext = this.#meanGap === 1 ? 1 : Math.ceil(Math.log(share) / Math.log(1 - 1 / this.#meanGap));
  }
}
