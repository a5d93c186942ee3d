// One sentence of the view "Parse": its best trees, and what pointing at a phrase shows.

import { drawArcs } from "./arcs.js";
import { html, markOnly, moveFocus, reveal, showMessages } from "./dom.js";
import { FILES, save } from "./saving.js";
import { drawTree, preorder } from "./tree.js";
import { hanging } from "./tree_layout.js";

const DOUBTFUL = 0.9; // A less likely phrase is shaded, and shows its probability.
const LONGEST_FOLDED_TEXT = 32; // In characters.
const HINT = "Point at a phrase to read about it, and click to fold it. Doubtful ones are shaded.";
const HINT_FOR_OTHER_TREES = " A dashed node is not in the best tree.";

function percent(probability) {
  if (probability > 0.995) return ">99%";
  if (probability < 0.0005) return "<0.1%";
  return `${(100 * probability).toFixed(probability < 0.02 ? 1 : 0)}%`;
}

const keyOf = (node) => `${node.start}-${node.end}-${node.category}`;

/** Turn "noun phrase: the old dog" into "noun phrase (as in: the old dog)". */
function glossed(gloss) {
  const [meaning, example] = gloss.split(/: (.*)/);
  return [meaning, ...(example ? [" ", html("span", {}, `(as in: ${example})`)] : [])];
}

export class SentenceCard {
  /** `host` has the `glosses`, and the functions `showsRoles`, `showsArcs`, `onRank` and `onFold`. */
  constructor(sentence, number, wantedRank, wantedFolds, host) {
    Object.assign(this, { sentence, number, host, folds: new Set(wantedFolds), matches: [] });
    this.rank = sentence.trees[wantedRank] ? wantedRank : 0;
    this.words = sentence.tokens.map((token) => html("span", {}, token));
    const spaced = this.words.flatMap((word, at) => (sentence.has_space_before[at] ? [" ", word] : [word]));
    const notices = sentence.status === "ok" ? [] : [`This is a fallback tree: ${sentence.status}.`];
    this.rankButtons = sentence.trees.map((tree, rank) => this.rankButton(tree, rank));
    const saveAs = async (file) => showMessages(this.messages, { error: await save(file, this), notices });
    const saveButtons = FILES.map((file) =>
      html("button", { "aria-label": `Save as ${file.title}`, onclick: () => saveAs(file) }, file.title),
    );
    this.pane = html("div", { class: "scrolls" });
    this.arcPane = html("div", { class: "scrolls arc-pane" });
    this.messages = html("div", { class: "messages" });
    this.explanation = html("div", { class: "explanation", "aria-live": "polite" });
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
      this.explanation,
    );
    showMessages(this.messages, { notices });
  }

  get tree() {
    return this.sentence.trees[this.rank];
  }

  rankButton({ probability, score }, rank) {
    const choose = () => {
      [this.rank, this.matches] = [rank, []];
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
    this.root = this.linkedNodes();
    this.nodes = preorder(this.root); // These include the nodes that are then folded away.
    for (const node of [...this.nodes].reverse()) {
      node.size = node.children.reduce((sum, child) => sum + child.size, node.isWord ? 0 : 1);
    }
    this.fold(this.root);
    const picture = drawTree(this.root, hanging);
    picture.setAttribute("role", "tree");
    picture.setAttribute("aria-label", `The tree of sentence ${this.number}`);
    picture.addEventListener("pointerleave", () => this.point(this.focused));
    this.focused = null;
    const inBestTree = new Set(this.sentence.trees[0].nodes.map(keyOf));
    for (const node of preorder(this.root)) {
      if (node.isWord) this.wireWord(node);
      else this.wireNode(node, inBestTree.has(keyOf(node)));
    }
    this.root.element.setAttribute("tabindex", 0);
    this.pane.replaceChildren(picture);
    this.drawDependencies();
    this.highlight(this.matches);
    this.point(null);
  }

  /** Replace all that is under each folded phrase by its words. */
  fold(node) {
    if (node.is_tag) return;
    if (!this.folds.has(keyOf(node))) return node.children.forEach((child) => this.fold(child));
    for (const inner of preorder(node).slice(1)) inner.foldedInto = node;
    const { start, end } = node;
    node.children = [{ text: this.shortText(start, end), isWord: true, isFolded: true, start, end, children: [] }];
  }

  shortText(start, end) {
    const { tokens, has_space_before: spaces } = this.sentence;
    const joined = (from, to) => tokens.slice(from, to).map((token, at) => (at && spaces[from + at] ? " " : "") + token).join("");
    const whole = joined(start, end);
    if (whole.length <= LONGEST_FOLDED_TEXT || end - start < 5) return whole;
    return `${joined(start, start + 2)} … ${joined(end - 2, end)}`;
  }

  toggleFold(node) {
    if (!this.folds.delete(keyOf(node))) this.folds.add(keyOf(node));
    this.redrawAt(node);
  }

  /** Draw the tree anew, and put the focus on what takes the place of one of its nodes. */
  redrawAt(node) {
    const place = this.nodes.indexOf(node);
    this.draw();
    const anew = this.nodes[place];
    const { element } = anew.foldedInto ?? (anew.isWord ? anew.parent : anew);
    moveFocus(this.pane, element);
    reveal(element);
    this.host.onFold();
  }

  /** Unfold the phrases around a node that a search has found, and bring it into view. */
  goTo(match) {
    const node = this.nodeOf(match);
    for (const other of this.nodes.slice(0, this.nodes.indexOf(node))) {
      if (other.start <= node.start && node.end <= other.end) this.folds.delete(keyOf(other));
    }
    this.redrawAt(node);
    document.activeElement.scrollIntoView({ block: "center", inline: "center" });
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
    word.element.addEventListener("click", () => {
      if (word.isFolded) this.toggleFold(word.parent);
      else moveFocus(this.pane, word.parent.element);
    });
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
    if (!node.is_tag) element.setAttribute("aria-expanded", !node.children[0].isFolded);
    let mayFold = true; // A finger cannot point, so its first tap only explains.
    element.addEventListener("pointerdown", (event) => (mayFold = event.pointerType === "mouse" || this.focused === node));
    element.addEventListener("click", () => (mayFold && !node.is_tag ? this.toggleFold(node) : moveFocus(this.pane, element)));
    element.addEventListener("focus", () => this.point((this.focused = node)));
    element.addEventListener("blur", () => this.point((this.focused = null)));
    element.addEventListener("keydown", (event) => {
      if (["Enter", " "].includes(event.key) && !node.is_tag) {
        event.preventDefault();
        return this.toggleFold(node);
      }
      const sisters = node.parent?.children ?? [node];
      const neighbours = {
        ArrowUp: node.parent,
        ArrowDown: node.children[0].isWord ? null : node.children[0],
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
      ...words.flatMap((word) => [word.element, ...this.words.slice(word.start, word.end)]),
    ]);
    markOnly(this.element, "pointed", [node?.element]);
    const lines = node ? this.linesOn(node) : [html("span", {}, HINT, this.rank ? HINT_FOR_OTHER_TREES : "")];
    this.explanation.replaceChildren(...lines);
  }

  linesOn(node) {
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

  /** Find a match's node. Those of a unary chain share a span, and differ in how many brackets they hold. */
  nodeOf({ start, end, tree }) {
    const size = tree.split("(").length - 1;
    return this.nodes.find((node) => node.start === start && node.end === end && node.size === size);
  }

  /** Mark the nodes that a search has found, or the folded phrases that hold them. */
  highlight(matches) {
    this.matches = matches;
    const found = matches.map((match) => this.nodeOf(match)).filter(Boolean);
    const words = found.flatMap((node) => this.words.slice(node.start, node.end));
    markOnly(this.element, "match", [...found.map((node) => (node.foldedInto ?? node).element), ...words]);
  }
}
