// The CKY table of the view "Grammar", a cell at each step, and the entry that is chosen in it.

import { byId, counted, html, markOnly, moveFocus, reveal } from "./dom.js";
import { Stepper } from "./stepper.js";
import { drawTree } from "./tree.js";

const MOST_DRAWN_NODES = 400; // Empty rules can make a tree far larger than its sentence.
const ARROWS = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] };

const keyOf = ({ start, end, label }) => `${start}-${end}-${label}`;

export class CkyTable {
  table = null;
  chosen = null; // An entry.

  constructor(onChange) {
    this.onChange = onChange;
    this.box = byId("table");
    this.stepper = new Stepper(byId("table-stepper"), (step) => this.showStep(step));
  }

  state() {
    return this.table ? { step: this.stepper.step, entry: this.chosen && keyOf(this.chosen) } : {};
  }

  /** Show a new table, or none. `wanted` may name a step and an entry. */
  show(table, wanted) {
    this.table = table;
    byId("table-card").hidden = byId("entry").hidden = !table;
    if (!table) return this.onChange();
    this.entries = new Map();
    for (const [index, cell] of table.cells.entries()) {
      for (const entry of cell.entries) {
        Object.assign(entry, { start: cell.start, end: cell.end, step: index + 1 });
        this.entries.set(keyOf(entry), entry);
      }
    }
    this.draw();
    this.stepper.reset(table.cells.length, wanted.step);
    const entry = this.entries.get(wanted.entry);
    if (entry && entry.step <= this.stepper.step) this.choose(entry);
  }

  cellAt(start, end) {
    return this.table.cells.find((cell) => cell.start === start && cell.end === end);
  }

  draw() {
    const { words, cells, is_weighted: isWeighted } = this.table;
    for (const cell of cells) cell.element = html("td", { class: "cell" }, cell.entries.map((e) => this.button(e)));
    this.headers = words.map((word, start) =>
      html("th", { scope: "col" }, html("span", {}, word), html("small", {}, `${start + 1}`)),
    );
    const rows = words.map((_, start) =>
      html(
        "tr",
        {},
        html("th", { scope: "row" }, html("small", {}, `${start}`)),
        words.map((_, last) => this.cellAt(start, last + 1)?.element ?? html("td")),
      ),
    );
    const head = html("thead", {}, html("tr", {}, html("td"), this.headers));
    this.box.replaceChildren(html("table", { class: "cky" }, head, html("tbody", {}, rows)));
    const hasHelpers = [...this.entries.values()].some((entry) => entry.label.startsWith("@"));
    byId("table-legend").textContent = [
      "A cell’s row is where its words start, and its column is where they end.",
      isWeighted
        ? "“Best” is the probability of an entry’s likeliest tree, and “inside” is the sum over all its trees."
        : "Each entry counts its trees.",
      hasHelpers ? "A symbol with @ is a helper, which gives each rule at most two children." : "",
    ].join(" ");
  }

  button(entry) {
    const value = (name, text) => html("span", { class: "value" }, html("small", {}, name), ` ${text}`);
    const values = this.table.is_weighted
      ? [value("best", entry.best), value("inside", entry.inside)]
      : [value("trees", entry.inside === "inf" ? "∞" : entry.inside)];
    entry.element = html(
      "button",
      {
        class: "entry",
        tabindex: -1,
        onclick: () => this.choose(entry),
        onkeydown: (event) => this.onKey(event, entry),
      },
      html("b", {}, entry.label),
      values,
    );
    return entry.element;
  }

  /** The arrow keys go through a cell's entries, and then on to the next cell that has any. */
  onKey(event, entry) {
    if (!(event.key in ARROWS)) return;
    event.preventDefault();
    const [down, right] = ARROWS[event.key];
    const sisters = this.cellAt(entry.start, entry.end).entries;
    let next = down ? sisters[sisters.indexOf(entry) + down] : null;
    for (let far = 1; !next && far < this.table.words.length; far++) {
      const cell = this.cellAt(entry.start + far * down, entry.end + far * right);
      next = cell?.entries.filter((other) => other.step <= this.stepper.step).at(down < 0 ? -1 : 0);
    }
    if (!next) return;
    moveFocus(this.box, next.element);
    this.choose(next);
  }

  showStep(step) {
    const { cells } = this.table;
    markOnly(this.box, "unfilled", cells.slice(step).map((cell) => cell.element));
    const cell = cells[step - 1];
    markOnly(this.box, "current", [cell?.element]);
    const entries = cell?.entries ?? [];
    const root = step === cells.length && entries.find((entry) => entry.label === this.table.start_symbol);
    byId("table-step").textContent = this.narration(cell, root);
    this.choose(root || entries.at(-1) || null);
    if (cell) reveal(cell.element);
  }

  narration(cell, root) {
    if (!cell) return "The table is empty. CKY fills the cells of single words first, and then ever wider spans.";
    const { words, cells, status, is_weighted: isWeighted } = this.table;
    const labels = cell.entries.map((entry) => entry.label).join(", ") || "no symbol";
    const found = `Cell ${cell.start}–${cell.end}, “${words.slice(cell.start, cell.end).join(" ")}”, gets ${labels}.`;
    if (cell !== cells.at(-1)) return found;
    if (!root) return `${found} The sentence has ${status}.`;
    if (isWeighted) return `${found} The sentence’s probability is ${root.inside}.`;
    const trees = root.inside === "1" ? "1 tree" : `${root.inside === "inf" ? "endlessly many" : root.inside} trees`;
    return `${found} The sentence has ${trees}.`;
  }

  /** Light up the children of one way to make an entry, and list all its ways. */
  choose(entry, way = entry?.backpointers[0]) {
    const isNew = entry !== this.chosen;
    this.chosen = entry;
    markOnly(this.box, "chosen", [entry?.element]);
    const elementOf = (child) => (child.is_word ? this.headers[child.start] : this.entries.get(keyOf(child))?.element);
    markOnly(this.box, "lit", way?.children.map(elementOf) ?? []);
    const stop = entry ?? [...this.entries.values()][0];
    for (const other of this.entries.values()) other.element.tabIndex = other === stop ? 0 : -1;
    byId("entry").hidden = !entry;
    this.onChange();
    if (!entry) return;
    if (isNew) this.listWays(entry); // Otherwise the list stays, and keeps the keyboard's focus.
    for (const other of entry.backpointers) other.element.setAttribute("aria-pressed", other === way);
    this.picture.replaceChildren(this.pictureOf(entry, way));
  }

  listWays(entry) {
    const named = ({ label, start, end, is_word: isWord }) =>
      html("span", { class: "child" }, label, isWord ? null : html("sub", {}, start < end ? `${start}–${end}` : "empty"));
    const factor = (child) => (child.is_word ? [] : [this.entries.get(keyOf(child))?.best ?? "P(empty)"]);
    for (const way of entry.backpointers) {
      const factors = [way.rule, ...way.children.flatMap(factor)];
      const product = factors.length > 1 ? `${factors.join(" × ")} = ${way.best}` : way.best;
      way.element = html(
        "button",
        { onclick: () => this.choose(entry, way) },
        html("span", {}, `${entry.label} →`, way.children.flatMap((child) => [" ", named(child)])),
        this.table.is_weighted ? html("small", {}, product) : null,
      );
    }
    this.picture = html("div", { class: "scrolls" });
    const ways = counted(entry.backpointers.length, "way");
    byId("entry").replaceChildren(
      html("h2", {}, `${entry.label} over ${entry.start}–${entry.end} can be made in ${ways}`),
      html("div", { class: "ways" }, entry.backpointers.map((way) => way.element)),
      this.picture,
    );
  }

  /** Draw the tree that begins with one way, and then follows the best backpointers. */
  pictureOf(entry, way) {
    let size = 0;
    const word = (text) => ({ text, isWord: true, children: [] });
    const subtree = (child) => {
      if (child.is_word) return word(this.table.words[child.start]);
      const below = ++size < MOST_DRAWN_NODES && this.entries.get(keyOf(child))?.backpointers[0].children;
      return { text: child.label, children: below ? below.map(subtree) : [word(child.start < child.end ? "…" : "ε")] };
    };
    const root = { text: entry.label, children: way.children.map(subtree) };
    const picture = drawTree(root);
    root.element.classList.add("pointed");
    for (const child of root.children) child.element.classList.add("lit");
    picture.setAttribute("role", "img");
    picture.setAttribute("aria-label", `A tree of ${entry.label}`);
    return picture;
  }
}
