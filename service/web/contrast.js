// The black, white and gamma with which each channel is shown. Only Save as shown keeps them.

import { byId, rounded } from "./dom.js";

const ENDS = ["black", "white"];

export class Contrast {
  // Only the channels that the user has adjusted are here.
  #levels = new Map();
  #channel = 0;
  #stretch = [0, 255];
  #range = [0, 255];

  constructor(onChange) {
    const change = (changes) => {
      if (changes) this.#levels.set(this.#channel, { ...this.#current, ...changes });
      else this.#levels.delete(this.#channel);
      this.#render();
      onChange();
    };
    for (const end of ENDS) {
      byId(end).oninput = () => change({ [end]: this.#valueAt(byId(end).valueAsNumber) });
      byId(`${end}-value`).onchange = ({ target }) =>
        change(Number.isFinite(target.valueAsNumber) ? { [end]: target.valueAsNumber } : {});
    }
    byId("gamma").oninput = () => change({ gamma: 2 ** byId("gamma").valueAsNumber });
    byId("contrast-full").onclick = () => change({ black: this.#range[0], white: this.#range[1] });
    byId("contrast-reset").onclick = () => change(null);
  }

  reset() {
    this.#levels.clear();
  }

  levelsOf(channel) {
    return this.#levels.get(channel);
  }

  show(previews, channel) {
    const { channels, channel_names: names } = previews.report;
    byId("contrast-full").hidden = !previews.deep;
    byId("contrast-of").textContent = channels > 1 ? `of ${names[channel] || `channel ${channel + 1}`}` : "";
    [this.#channel, this.#stretch, this.#range] = [channel, previews.stretch(channel), previews.range(channel)];
    this.#render();
  }

  get #current() {
    return this.levelsOf(this.#channel) ?? { black: this.#stretch[0], white: this.#stretch[1], gamma: 1 };
  }

  // The sliders are fine within the stretch and coarse beyond it, where only a few stars lie.
  #warped(value) {
    const [black, white] = this.#stretch;
    return Math.asinh((2 * value - black - white) / (white - black));
  }

  #valueAt(position) {
    const [[black, white], [least, most]] = [this.#stretch, this.#range.map((end) => this.#warped(end))];
    return (black + white + (white - black) * Math.sinh(least + position * (most - least))) / 2;
  }

  #render() {
    const [least, most] = this.#range.map((end) => this.#warped(end));
    const wide = this.#stretch[1] - this.#stretch[0] >= 100;
    for (const end of ENDS) {
      const value = this.#current[end];
      byId(end).value = (this.#warped(value) - least) / (most - least);
      byId(end).ariaValueText = byId(`${end}-value`).value = wide ? Math.round(value) : rounded(value, 5);
    }
    byId("gamma").value = Math.log2(this.#current.gamma);
    byId("gamma").ariaValueText = byId("gamma-value").value = this.#current.gamma.toFixed(2);
  }
}
