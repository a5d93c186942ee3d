// The buttons and the slider that step through an algorithm.

import { html } from "./dom.js";

export class Stepper {
  step = 0;
  last = 0;

  constructor(box, onStep) {
    this.onStep = onStep;
    const button = (name, text, target) =>
      html("button", { type: "button", class: name, onclick: () => this.go(target()) }, text);
    this.backward = [button("first", "Start", () => 0), button("back", "‹ Back", () => this.step - 1)];
    this.forward = [button("next", "Next ›", () => this.step + 1), button("last", "End", () => this.last)];
    this.slider = html("input", {
      type: "range",
      min: 0,
      "aria-label": "Step",
      oninput: () => this.go(Number(this.slider.value)),
    });
    this.counter = html("span", { class: "counter" });
    box.className = "stepper";
    box.replaceChildren(...this.backward, ...this.forward, this.slider, this.counter);
    box.addEventListener("keydown", (event) => {
      const change = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
      if (change && event.target !== this.slider) this.go(this.step + change);
    });
  }

  /** Start again with `last` steps. If `wanted` is no number, go to the last. */
  reset(last, wanted) {
    this.last = this.slider.max = last;
    const step = Number.parseInt(wanted);
    this.go(Number.isNaN(step) ? last : step);
  }

  go(step) {
    this.step = this.slider.value = Math.max(0, Math.min(step, this.last));
    this.counter.textContent = `${this.step} / ${this.last}`;
    // A button that is really disabled would lose the keyboard's focus.
    for (const button of this.backward) button.setAttribute("aria-disabled", this.step === 0);
    for (const button of this.forward) button.setAttribute("aria-disabled", this.step === this.last);
    this.onStep(this.step);
  }
}
