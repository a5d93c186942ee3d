// The view "Parse": its inputs, and the search for a pattern.

import { Updater, call } from "./api.js";
import { byId, counted, fillSelect, html, showExamples, showMessages } from "./dom.js";
import { TEXTS } from "./examples.js";
import { SentenceCard } from "./sentence.js";

export class ParseView {
  cards = [];
  // These two are those of a link, until its trees have come.
  wantedRanks = [];
  wantedFolds = [];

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
    this.model.closest("label").hidden = models.length < 2;
    // A tree may have all the height that the controls above it leave.
    new ResizeObserver(() => this.shareHeight()).observe(byId("parse-controls"));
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
      folds: this.cards.flatMap((card) => [...card.folds].map((key) => `${card.number}:${key}`)).join(" ") || null,
    };
  }

  restore(parameters) {
    this.text.value = parameters.get("text") ?? TEXTS[0].text;
    this.pattern.value = parameters.get("pattern") ?? "";
    this.roles.checked = parameters.has("roles");
    this.arcs.checked = parameters.has("arcs");
    this.fit.checked = parameters.has("fit");
    this.wantedRanks = (parameters.get("trees") ?? "").split(".").map((rank) => Number(rank) - 1);
    this.wantedFolds = (parameters.get("folds") ?? "").split(" ");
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

  shareHeight() {
    const above = byId("parse-controls").getBoundingClientRect().bottom + scrollY;
    byId("sentences").style.setProperty("--above", `${above}px`);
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
      onFold: this.onChange,
      onRank: () => {
        this.matches.now();
        this.onChange();
      },
    };
    this.cards = answer.sentences.map((sentence, index) => {
      const prefix = `${index + 1}:`;
      const folds = this.wantedFolds.filter((fold) => fold.startsWith(prefix)).map((fold) => fold.slice(prefix.length));
      return new SentenceCard(sentence, index + 1, this.wantedRanks[index], folds, host);
    });
    [this.wantedRanks, this.wantedFolds, this.linkNotices] = [[], [], []];
    byId("sentences").replaceChildren(...this.cards.map((card) => card.element));
    for (const card of this.cards) card.draw();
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
    const reworded = notices.map((notice) => notice.replace(/function_tags$/, "“Roles”"));
    showMessages(box, { error, notices: reworded });
    byId("found").replaceChildren(...(answer ? [this.matchButton(answer)] : []));
    this.pattern.setAttribute("aria-invalid", Boolean(error));
  }

  /** Make the count of the matches, which goes to each of them in turn. */
  matchButton(matches) {
    let clicks = 0;
    const onclick = () => {
      const match = matches[clicks++ % matches.length];
      this.cards[match.sentence - 1].goTo(match);
    };
    const attributes = matches.length ? { onclick, title: "Go to the next match" } : { disabled: "" };
    return html("button", { type: "button", class: "found", ...attributes }, counted(matches.length, "match", "matches"));
  }
}
