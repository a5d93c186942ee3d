// The view "Merges": a recursive model builds its tree, one merge at each step.

import { Updater, call } from "./api.js";
import { byId, counted, fillSelect, html, markOnly, reveal, showExamples, showMessages } from "./dom.js";
import { MERGED_TEXTS } from "./examples.js";
import { Stepper } from "./stepper.js";
import { drawTree } from "./tree.js";

const SHIPPED_MODEL = "english-recursive"; // The server loads it when it is first asked for.
const SHOWN_WORDS = 6; // A longer phrase shows only its first and last words.

const ruleOf = (merge) => `${merge.label} → ${merge.children.join(" ")}`;
const decimal = (score) => score.toFixed(2).replace(/^-(?=0\.00)/, "").replace("-", "−");

export class MergesView {
  wantedStep = null;
  answer = null;

  constructor(models, onChange) {
    this.models = models.filter((model) => model.options.includes("trace"));
    // A greedy model comes first, since only its merges have rivals.
    this.models.sort((a, b) => b.options.includes("beam_width") - a.options.includes("beam_width"));
    if (!this.models.some((model) => model.name === SHIPPED_MODEL)) this.models.push({ name: SHIPPED_MODEL });
    this.onChange = onChange;
    [this.text, this.model] = ["merges-text", "merges-model"].map(byId);
    this.stepper = new Stepper(byId("merges-stepper"), (step) => this.showStep(step));
    this.updater = new Updater(byId("merges-card"), () => this.ask(), (reply) => this.show(reply));
    fillSelect(this.model, this.models);
    showExamples(byId("merges-examples"), MERGED_TEXTS, ({ text }) => {
      this.text.value = text;
      this.updater.now();
    });
    byId("merges-form").addEventListener("submit", () => this.updater.now());
    byId("merges-form").addEventListener("input", () => this.updater.afterTyping());
  }

  state() {
    return { text: this.text.value, model: this.model.value || null, step: this.answer ? this.stepper.step : null };
  }

  restore(parameters) {
    this.text.value = parameters.get("text") ?? MERGED_TEXTS[0].text;
    const named = this.models.find((model) => model.name === parameters.get("model"));
    this.model.value = (named ?? this.models[0]).name;
    this.wantedStep = parameters.get("step");
    this.updater.now();
  }

  async ask() {
    if (!this.text.value.trim()) return {};
    if (!this.answer) showMessages(byId("merges-messages"), { notices: ["The model may take a few seconds to load."] });
    return call("page/merges", { text: this.text.value, model: this.model.value });
  }

  show({ answer, error, notices }) {
    showMessages(byId("merges-messages"), { error, notices });
    this.answer = answer;
    byId("merges-card").hidden = !answer;
    if (!answer) return this.onChange();
    this.nodes = this.linkedNodes();
    this.steps = this.nodes.slice(answer.tokens.length);
    const picture = drawTree(this.nodes.at(-1));
    picture.setAttribute("role", "img");
    picture.setAttribute("aria-label", "The merges so far");
    byId("merges-tree").replaceChildren(picture);
    for (const tag of this.nodes.slice(0, answer.tokens.length)) tag.element.classList.add("tag");
    const weight = answer.grammar_weight === 1 ? "" : `${answer.grammar_weight} × `;
    byId("merges-legend").textContent = [
      `A score is the network’s score plus ${weight}the rule’s log probability. @NP is an unfinished NP.`,
      answer.is_greedy
        ? "Each pair of neighbours offers its best merge, and each node its best unary rule."
        : "This model reranks whole trees, so its merges have no rivals. They are shown from the bottom up.",
    ].join(" ");
    this.stepper.reset(this.steps.length, this.wantedStep ?? 1);
    this.wantedStep = null;
  }

  /** Replay the merges, which begin with the words' tags, and return a node for each. */
  linkedNodes() {
    const startingAt = []; // The topmost node so far.
    return this.answer.merges.map((merge) => {
      const first = startingAt[merge.start];
      const children = [
        [{ text: this.answer.tokens[merge.start], isWord: true, children: [] }],
        [first],
        [first, startingAt[first?.end]],
      ][merge.children.length];
      return (startingAt[merge.start] = { text: merge.label, end: merge.end, merge, children });
    });
  }

  showStep(step) {
    const tree = byId("merges-tree");
    const later = this.steps.slice(step);
    markOnly(tree, "unmade", later.flatMap((node) => [node.element, ...node.children.map((child) => child.edge)]));
    const node = this.steps[step - 1];
    markOnly(tree, "pointed", [node?.element]);
    this.light(node?.merge, step);
    byId("merges-step").textContent = this.narration(node?.merge);
    byId("candidates").replaceChildren(...(node ? [this.candidates(node.merge, step)] : []));
    if (node) reveal(node.element);
    this.onChange();
  }

  /** Light up the nodes that a merge would join at some step. */
  light(merge, step) {
    const made = this.nodes.slice(0, this.answer.tokens.length + step - 1);
    const topmost = (start) => made.findLast((node) => node.merge.start === start);
    const first = merge && topmost(merge.start);
    const joined = !merge ? [] : merge.children.length === 1 ? [first] : [first, topmost(first.end)];
    markOnly(byId("merges-tree"), "lit", joined.map((node) => node.element));
  }

  wordsOf({ start, end }) {
    const words = this.answer.tokens.slice(start, end);
    if (words.length > SHOWN_WORDS) words.splice(SHOWN_WORDS / 2, words.length - SHOWN_WORDS, "…");
    return words.join(" ");
  }

  narration(merge) {
    if (!merge) return "Each word starts under its best tag.";
    const made = `${ruleOf(merge)} over “${this.wordsOf(merge)}” scores ${decimal(merge.score)}`;
    return merge.rivals?.length ? `${made}, and beats ${counted(merge.rivals.length, "rival")}.` : `${made}.`;
  }

  candidates(winner, step) {
    const row = (merge) => {
      const [light, unlight] = [merge, winner].map((lit) => () => this.light(lit, step));
      return html(
        "tr",
        {
          class: merge === winner ? "winner" : "rival",
          tabindex: 0,
          onpointerenter: light,
          onfocus: light,
          onpointerleave: unlight,
          onblur: unlight,
        },
        html("th", { scope: "row" }, ruleOf(merge), html("small", {}, this.wordsOf(merge))),
        [merge.neural, merge.log_p, merge.score].map((score) => html("td", {}, decimal(score))),
      );
    };
    const titles = ["Merge", "Network", "log P", "Score"].map((title) => html("th", { scope: "col" }, title));
    const rows = [winner, ...(winner.rivals ?? [])].map(row);
    return html("table", { class: "candidates" }, html("thead", {}, html("tr", {}, titles)), html("tbody", {}, rows));
  }
}
