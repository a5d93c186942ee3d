// The view "Grammar": the editor, and the errors that point into it.

import { Updater, call } from "./api.js";
import { CkyTable } from "./cky.js";
import { byId, html, markOnly, showExamples, showMessages } from "./dom.js";
import { GRAMMARS } from "./examples.js";

const OPTIONS = ["normalize", "optional_parentheses", "bare_words"];
const PLACE = /^<grammar>:(?:(\d+):(\d+):)? ([^]*)/;

/** The server's advice names flags, where this page has boxes to tick. */
function inThePagesWords(cause) {
  return cause
    .replace("--bare-words", "the option “Bare words”")
    .replace(/--optional-parentheses.*/, "the option “Optional parentheses”")
    .replace("ask to normalize", "use the option “Normalize”");
}

export class GrammarView {
  wanted = {}; // The step and the entry of a link, until its table has come.

  constructor(onChange) {
    [this.rules, this.sentence, this.lineNumbers] = ["rules", "sentence", "line-numbers"].map(byId);
    this.table = new CkyTable(onChange);
    this.updater = new Updater(byId("table-card"), () => this.ask(), (reply) => this.show(reply));
    showExamples(byId("grammar-examples"), GRAMMARS, ({ rules, sentence }) => {
      this.restore(new URLSearchParams({ rules, sentence }));
    });
    for (const form of [byId("grammar-form"), byId("sentence-form")]) {
      form.addEventListener("submit", () => this.updater.now());
      form.addEventListener("input", () => {
        this.numberLines();
        this.updater.afterTyping();
        onChange();
      });
    }
    this.rules.addEventListener("scroll", () => (this.lineNumbers.scrollTop = this.rules.scrollTop));
  }

  options() {
    return Object.fromEntries(OPTIONS.map((name) => [name, byId(name).checked]));
  }

  state() {
    return { sentence: this.sentence.value, ...this.table.state(), ...this.options(), rules: this.rules.value };
  }

  restore(parameters) {
    this.rules.value = parameters.get("rules") ?? GRAMMARS[0].rules;
    this.sentence.value = parameters.get("sentence") ?? GRAMMARS[0].sentence;
    for (const name of OPTIONS) byId(name).checked = parameters.has(name);
    if (OPTIONS.some((name) => parameters.has(name))) byId("grammar-options").open = true;
    this.wanted = { step: parameters.get("step"), entry: parameters.get("entry") };
    this.numberLines();
    this.updater.now();
  }

  numberLines() {
    const lines = this.rules.value.split("\n");
    this.rules.rows = lines.length + 1;
    this.lineNumbers.replaceChildren(...lines.map((_, index) => html("div", {}, `${index + 1}`)));
    this.lineNumbers.scrollTop = this.rules.scrollTop;
  }

  ask() {
    return call("page/table", { grammar: this.rules.value, sentence: this.sentence.value, ...this.options() });
  }

  show({ answer, error, notices }) {
    const place = error?.match(PLACE);
    showMessages(byId("grammar-messages"), {
      error: place && this.pointing(error),
      notices: notices.map((notice) => this.pointing(notice)),
    });
    showMessages(byId("table-messages"), { error: place ? "The grammar has an error." : error });
    this.rules.setAttribute("aria-invalid", Boolean(place));
    const lineOf = (message) => this.lineNumbers.children[message?.match(PLACE)?.[1] - 1];
    markOnly(this.lineNumbers, "wrong", [lineOf(error)]);
    markOnly(this.lineNumbers, "doubted", notices.map(lineOf));
    this.table.show(answer, this.wanted);
    this.wanted = {};
  }

  /** Turn a message's place into a button that takes the cursor there. */
  pointing(message) {
    const [, line, column, cause = message] = message.match(PLACE) ?? [];
    if (!line) return cause === message ? message : `The grammar ${cause}.`;
    const button = html(
      "button",
      { type: "button", class: "link", onclick: () => this.select(Number(line), Number(column)) },
      `Line ${line}, column ${column}`,
    );
    return [button, `: ${inThePagesWords(cause)}`];
  }

  select(line, column) {
    const lines = this.rules.value.split("\n");
    const lineStart = lines.slice(0, line - 1).reduce((sum, text) => sum + text.length + 1, 0);
    const text = lines[line - 1] ?? "";
    const before = [...text].slice(0, column - 1).join(""); // The server counts code points.
    this.rules.focus();
    this.rules.setSelectionRange(lineStart + before.length, lineStart + text.length);
    this.rules.scrollTop = (line - 3) * this.lineNumbers.firstChild.offsetHeight;
  }
}
