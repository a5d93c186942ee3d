// One sentence of the view "Parse": its best trees, and what pointing at a phrase shows.

import { call } from "./api.js";
import { drawArcs } from "./arcs.js";
import { html, markOnly, moveFocus, showMessages } from "./dom.js";
import { drawTree, preorder } from "./tree.js";

const DOUBTFUL = 0.9; // A less likely phrase is shaded, and shows its probability.
const FILES = [
  { title: "Brackets", format: "bracket", suffix: "mrg" },
  { title: "SVG", format: "svg", suffix: "svg" },
  { title: "LaTeX", format: "latex", suffix: "tex" },
];

function percent(probability) {
  if (probability > 0.995) return ">99%";
  if (probability < 0.0005) return "<0.1%";
  return `${(100 * probability).toFixed(probability < 0.02 ? 1 : 0)}%`;
}

const keyOf = (node) => `${node.start} ${node.end} ${node.category}`;

/** Turn "noun phrase: the old dog" into "noun phrase (as in: the old dog)". */
function glossed(gloss) {
  const [meaning, example] = gloss.split(/: (.*)/);
  return [meaning, ...(example ? [" ", html("span", {}, `(as in: ${example})`)] : [])];
}

export class SentenceCard {
  /** `host` has the `glosses`, and the functions `showsRoles`, `showsArcs`, `explain` and `onRank`. */
  constructor(sentence, number, wantedRank, host) {
    Object.assign(this, { sentence, number, host });
    this.rank = sentence.trees[wantedRank] ? wantedRank : 0;
    this.words = sentence.tokens.map((token) => html("span", {}, token));
    const spaced = this.words.flatMap((word, at) => (sentence.has_space_before[at] ? [" ", word] : [word]));
    this.rankButtons = sentence.trees.map((tree, rank) => this.rankButton(tree, rank));
    const saveButtons = FILES.map((file) =>
      html("button", { "aria-label": `Save as ${file.title}`, onclick: () => this.save(file) }, file.title),
    );
    this.pane = html("div", { class: "scrolls" });
    this.arcPane = html("div", { class: "scrolls arc-pane" });
    this.messages = html("div", { class: "messages" });
    this.legend = html("p", { class: "legend" }, "A dashed node is not in the best tree.");
    const hasChoice = sentence.trees.length > 1;
    const ranks = hasChoice ? html("div", { class: "ranks" }, html("span", {}, "Tree"), this.rankButtons) : null;
    this.element = html(
      "article",
      { class: "card" },
      html(
        "div",
        { class: "toolbar" },
        html("p", { class: "sentence", dir: "auto" }, spaced),
        html("div", { class: "tools" }, ranks, html("div", { class: "saves" }, html("span", {}, "Save"), saveButtons)),
      ),
      this.messages,
      this.arcPane,
      this.pane,
      this.legend,
    );
    if (sentence.status !== "ok") {
      showMessages(this.messages, { notices: [`This is a fallback tree: ${sentence.status}.`] });
    }
  }

  get tree() {
    return this.sentence.trees[this.rank];
  }

  rankButton({ probability, score }, rank) {
    const choose = () => {
      this.rank = rank;
      this.draw();
      this.host.onRank();
    };
    const value = probability === null ? score?.toFixed(1) : percent(probability);
    const title = probability === null ? "The tree's score" : "The probability of the whole tree";
    const attributes = { onclick: choose, title, "aria-label": `Tree ${rank + 1}, ${value}` };
    return html("button", attributes, html("b", {}, `${rank + 1}`), value);
  }

  draw() {
    for (const [rank, button] of this.rankButtons.entries()) {
      button.setAttribute("aria-pressed", rank === this.rank);
    }
    this.legend.hidden = this.rank === 0;
    const root = this.linkedNodes();
    const picture = drawTree(root);
    picture.setAttribute("role", "tree");
    picture.setAttribute("aria-label", `The tree of sentence ${this.number}`);
    picture.addEventListener("pointerleave", () => this.point(this.focused));
    this.nodes = preorder(root);
    this.focused = null;
    const inBestTree = new Set(this.sentence.trees[0].nodes.map(keyOf));
    for (const node of this.nodes) {
      if (node.isWord) this.wireWord(node);
      else this.wireNode(node, inBestTree.has(keyOf(node)));
    }
    root.element.setAttribute("tabindex", 0);
    this.pane.replaceChildren(picture);
    this.drawDependencies();
  }

  drawDependencies() {
    const { words } = this.tree;
    this.arcPane.hidden = !this.host.showsArcs();
    if (this.arcPane.hidden) return this.arcPane.replaceChildren();
    const lacking = html("p", { class: "legend" }, "Only an English model gives dependencies.");
    this.arcPane.replaceChildren(words ? drawArcs(this.sentence.tokens, words) : lacking);
  }

  /** Turn the server's list of nodes into a tree that `drawTree` takes, and return its root. */
  linkedNodes() {
    const nodes = this.tree.nodes.map((node) => {
      const { start, end, probability } = node;
      const word = { text: this.sentence.tokens[start], isWord: true, start, end, children: [] };
      return {
        ...node,
        text: this.host.showsRoles() ? node.label : node.category,
        note: probability !== null && probability < DOUBTFUL ? percent(probability) : null,
        children: node.is_tag ? [word] : [],
      };
    });
    for (const node of nodes.slice(1)) nodes[node.parent].children.push(node);
    return nodes[0];
  }

  wireWord(word) {
    word.element.setAttribute("aria-hidden", true);
    word.element.addEventListener("pointerenter", () => this.point(word.parent));
    word.element.addEventListener("click", () => moveFocus(this.pane, word.parent.element));
  }

  wireNode(node, isInBestTree) {
    const { element } = node;
    node.level = (node.parent?.level ?? 0) + 1;
    element.classList.toggle("tag", node.is_tag);
    element.classList.toggle("different", !isInBestTree);
    if (node.note) element.style.setProperty("--doubt", 1 - node.probability);
    element.setAttribute("role", "treeitem");
    element.setAttribute("aria-level", node.level);
    element.setAttribute("tabindex", -1);
    element.addEventListener("pointerenter", () => this.point(node));
    element.addEventListener("click", () => moveFocus(this.pane, element));
    element.addEventListener("focus", () => this.point((this.focused = node)));
    element.addEventListener("blur", () => this.point((this.focused = null)));
    element.addEventListener("keydown", (event) => {
      const sisters = node.parent?.children ?? [node];
      const neighbours = {
        ArrowUp: node.parent,
        ArrowDown: node.is_tag ? null : node.children[0],
        ArrowLeft: sisters[sisters.indexOf(node) - 1],
        ArrowRight: sisters[sisters.indexOf(node) + 1],
      };
      if (!(event.key in neighbours)) return;
      event.preventDefault();
      if (neighbours[event.key]) moveFocus(this.pane, neighbours[event.key].element);
    });
  }

  /** Light up a node, its branches and its words, and explain it. With null, light up nothing. */
  point(node) {
    const below = node ? preorder(node).slice(1) : [];
    const words = below.filter((inner) => inner.isWord);
    markOnly(this.element, "lit", [
      ...below.map((inner) => inner.edge),
      ...words.flatMap((word) => [word.element, this.words[word.start]]),
    ]);
    markOnly(this.element, "pointed", [node?.element]);
    this.host.explain(node && this.explanation(node));
  }

  explanation(node) {
    const { phrases, tags, roles } = this.host.glosses;
    const named = (label, gloss, otherwise) => [
      html("b", {}, label), " ", ...glossed(typeof gloss === "string" && gloss ? gloss : otherwise),
    ];
    const lines = [
      node.is_tag
        ? named(node.category, tags[node.category], "a part-of-speech tag")
        : named(node.category, phrases[node.category], "a phrase"),
      ...node.roles.map((role) => ["Role: ", ...named(role, roles[role], "")]),
      ...(node.probability === null ? [] : [["Probability: ", html("b", {}, percent(node.probability))]]),
    ];
    return lines.map((parts) => html("div", {}, parts));
  }

  /** Mark the nodes that a search has found. */
  highlight(matches) {
    // The nodes of a unary chain share a span, and differ in how many brackets they hold.
    const keys = new Set(matches.map(({ start, end, tree }) => `${start} ${end} ${tree.split("(").length - 1}`));
    const size = (node) => preorder(node).filter((inner) => !inner.isWord).length;
    const found = keys.size ? this.nodes.filter((node) => keys.has(`${node.start} ${node.end} ${size(node)}`)) : [];
    const words = found.flatMap((node) => this.words.slice(node.start, node.end));
    markOnly(this.element, "match", [...found.map((node) => node.element), ...words]);
  }

  async save({ format, suffix }) {
    const { answer, error } = await call("page/export", {
      brackets: this.tree.brackets,
      tokens: this.sentence.tokens,
      function_tags: this.host.showsRoles(),
      format,
    });
    if (error) return showMessages(this.messages, { error });
    const address = URL.createObjectURL(new Blob([answer], { type: "application/octet-stream" }));
    html("a", { href: address, download: `tree-${this.number}.${suffix}` }).click();
    setTimeout(() => URL.revokeObjectURL(address), 60_000);
  }
}
