// The view "Parse": its inputs, and the search for a pattern.

import { Updater, call } from "./api.js";
import { byId, counted, fillSelect, html, showExamples, showMessages } from "./dom.js";
import { TEXTS } from "./examples.js";
import { SentenceCard } from "./sentence.js";

const HINT = "Point at a phrase, or tab to a tree and use the arrow keys. Doubtful phrases are shaded.";

export class ParseView {
  cards = [];
  wantedRanks = []; // Those of a link, until its trees have come.

  constructor(models, onChange) {
    this.models = models;
    this.onChange = onChange;
    [this.text, this.pattern, this.model, this.roles, this.arcs, this.fit] = [
      "text", "pattern", "parse-model", "roles", "arcs", "fit",
    ].map(byId);
    this.trees = new Updater(byId("sentences"), () => this.askForTrees(), (reply) => this.showTrees(reply));
    this.matches = new Updater(
      byId("pattern-messages"), () => this.askForMatches(), (reply) => this.showMatches(reply),
    );
    fillSelect(this.model, models);
    showExamples(byId("parse-examples"), TEXTS, ({ text, pattern = "", roles = false }) => {
      [this.text.value, this.pattern.value, this.roles.checked] = [text, pattern, roles];
      this.trees.now();
    });
    byId("parse-form").addEventListener("input", onChange);
    byId("parse-form").addEventListener("submit", () => {
      (document.activeElement === this.pattern ? this.matches : this.trees).now();
    });
    this.text.addEventListener("input", () => this.trees.afterTyping());
    this.text.addEventListener("keydown", (event) => {
      if (event.key !== "Enter" || event.shiftKey || event.isComposing) return;
      event.preventDefault();
      this.trees.now();
    });
    this.pattern.addEventListener("input", () => this.matches.afterTyping());
    this.model.addEventListener("change", () => this.trees.now());
    this.fit.addEventListener("change", () => this.applyFit());
    this.arcs.addEventListener("change", () => {
      for (const card of this.cards) card.drawDependencies();
    });
    this.roles.addEventListener("change", () => {
      for (const card of this.cards) card.draw();
      this.matches.now();
    });
  }

  state() {
    const ranks = this.cards.map((card) => card.rank + 1);
    return {
      text: this.text.value,
      model: this.model.value || null,
      pattern: this.pattern.value || null,
      roles: this.roles.checked,
      arcs: this.arcs.checked,
      fit: this.fit.checked,
      trees: ranks.some((rank) => rank > 1) ? ranks.join(".") : null,
    };
  }

  restore(parameters) {
    this.text.value = parameters.get("text") ?? TEXTS[0].text;
    this.pattern.value = parameters.get("pattern") ?? "";
    this.roles.checked = parameters.has("roles");
    this.arcs.checked = parameters.has("arcs");
    this.fit.checked = parameters.has("fit");
    this.wantedRanks = (parameters.get("trees") ?? "").split(".").map((rank) => Number(rank) - 1);
    const name = parameters.get("model");
    const isOffered = this.models.some((model) => model.name === name);
    this.model.value = isOffered ? name : this.models[0]?.name;
    this.linkNotices = name && !isOffered ? [`This server has no model called ${name}.`] : [];
    this.applyFit();
    this.trees.now();
  }

  applyFit() {
    byId("sentences").classList.toggle("fitted", this.fit.checked);
  }

  askForTrees() {
    return call("page/trees", { text: this.text.value, model: this.model.value || null });
  }

  showTrees({ answer = { sentences: [] }, error, notices }) {
    showMessages(byId("parse-messages"), { error, notices: [...this.linkNotices, ...notices] });
    const host = {
      glosses: answer.glosses,
      showsRoles: () => this.roles.checked,
      showsArcs: () => this.arcs.checked,
      explain: (parts) => byId("explanation").replaceChildren(...(parts ?? [html("span", {}, HINT)])),
      onRank: () => {
        this.matches.now();
        this.onChange();
      },
    };
    this.cards = answer.sentences.map(
      (sentence, index) => new SentenceCard(sentence, index + 1, this.wantedRanks[index], host),
    );
    [this.wantedRanks, this.linkNotices] = [[], []];
    byId("sentences").replaceChildren(...this.cards.map((card) => card.element));
    for (const card of this.cards) card.draw();
    byId("explanation").hidden = !this.cards.length;
    host.explain(null);
    host.onRank();
  }

  async askForMatches() {
    if (!this.pattern.value.trim()) return {};
    return call("search", {
      pattern: this.pattern.value,
      trees: this.cards.map((card) => card.tree.brackets),
      function_tags: this.roles.checked,
      model: this.model.value || null,
    });
  }

  showMatches({ answer, error, notices = [] }) {
    for (const [index, card] of this.cards.entries()) {
      card.highlight((answer ?? []).filter((match) => match.sentence === index + 1));
    }
    const box = byId("pattern-messages");
    const reworded = notices.map((notice) => notice.replace(/function_tags$/, "“Roles in labels”"));
    showMessages(box, { error, notices: reworded });
    if (answer) box.prepend(html("p", { class: "found" }, counted(answer.length, "match", "matches")));
    this.pattern.setAttribute("aria-invalid", Boolean(error));
  }
}
