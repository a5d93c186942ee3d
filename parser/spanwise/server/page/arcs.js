// Drawing Universal Dependencies as SVG: the basic tree above the words, and the enhanced arcs below.

import { svg, textWidth } from "./dom.js";

const LEVEL = 24; // Between an arc and the one that encloses it.
const WORD_HEIGHT = 42; // A word, with its tag below it.
const GAP = 14; // Between two words.
const MARGIN = 12;
const CORNER = 8;
const TIP = 4; // Half the width of an arrow's tip.
const STEP_ASIDE = 7; // An arc leaves its head beside the arrow that arrives there.

// These sizes are those of `.arcs text` in style.css.
const [WORD_STYLE, LABEL_STYLE] = ["17px", "12px"];

const ends = ({ head, word }) => [Math.min(head, word), Math.max(head, word)];

/** Give each arc the lowest level that is above the shorter arcs which it overlaps. */
function stack(arcs, words) {
  const levels = new Array(words).fill(0); // Of the gap after each word.
  for (const arc of arcs.sort((a, b) => Math.abs(a.head - a.word) - Math.abs(b.head - b.word))) {
    arc.level = Math.max(...levels.slice(...ends(arc))) + 1;
    levels.fill(arc.level, ...ends(arc));
  }
  return Math.max(0, ...levels);
}

/** Place the words, far enough apart for the label of an arc between neighbours. */
function middlesOf(tokens, words, arcs) {
  const widths = tokens.map((token, at) =>
    Math.max(textWidth(token, WORD_STYLE), textWidth(words[at].upos, LABEL_STYLE), 28),
  );
  const middles = [MARGIN + widths[0] / 2];
  for (let at = 1; at < tokens.length; at++) {
    const arriving = arcs.filter((arc) => ends(arc)[1] === at);
    const forLabels = arriving.map((arc) => middles[ends(arc)[0]] + textWidth(arc.relation, LABEL_STYLE) + 2 * GAP);
    middles.push(Math.max(middles[at - 1] + (widths[at - 1] + widths[at]) / 2 + GAP, ...forLabels));
  }
  return [middles, middles.at(-1) + widths.at(-1) / 2 + MARGIN];
}

/** `up` is -1 for an arc above the words, and 1 for one below them. */
function drawArc({ head, word, relation, level }, middles, y, up) {
  const [to, top] = [middles[word], y + up * level * LEVEL];
  const way = Math.sign(word - head);
  const from = head === null ? to : middles[head] + way * STEP_ASIDE;
  const [bend, turn] = [top - up * CORNER, way * CORNER];
  const line =
    head === null
      ? `M${to} ${top}V${y}`
      : `M${from} ${y}V${bend}Q${from} ${top} ${from + turn} ${top}H${to - turn}Q${to} ${top} ${to} ${bend}V${y}`;
  return svg(
    "g",
    { class: up > 0 ? "arc enhanced" : "arc" },
    svg("path", { d: line }),
    svg("path", { class: "tip", d: `M${to} ${y}l${-TIP} ${2 * TIP * up}h${2 * TIP}z` }),
    svg("text", { x: (from + to) / 2, y: top + up * 8 }, relation),
  );
}

/** Each of the `words` has its `lemma`, `upos`, `head`, `relation` and `enhanced` arcs. */
export function drawArcs(tokens, words) {
  const all = words.map(({ head, relation }, word) => ({ head, word, relation }));
  const basic = all.filter((arc) => arc.head !== null);
  const added = words.flatMap((own, word) =>
    own.enhanced
      .filter(([head, relation]) => head !== own.head && relation !== "ref")
      .map(([head, relation]) => ({ head, word, relation })),
  );
  const [above, below] = [stack(basic, words.length) + 1, stack(added, words.length)];
  const root = { ...all.find((arc) => arc.head === null), level: above };
  const [middles, width] = middlesOf(tokens, words, [...basic, ...added]);
  const top = MARGIN + 8 + above * LEVEL;
  const height = top + WORD_HEIGHT + below * LEVEL + (below ? 8 : 0) + MARGIN;
  const spoken = basic.map(({ head, word, relation }) => `${tokens[word]} is ${relation} of ${tokens[head]}`);
  const picture = svg(
    "svg",
    { class: "arcs", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": spoken.join("; ") },
    [...basic, root].map((arc) => drawArc(arc, middles, top, -1)),
    added.map((arc) => drawArc(arc, middles, top + WORD_HEIGHT, 1)),
    words.map(({ lemma, upos }, at) =>
      svg(
        "g",
        { class: "word", transform: `translate(${middles[at]} ${top})` },
        svg("title", {}, `Lemma: ${lemma}`),
        svg("text", { class: "form", y: 13 }, tokens[at]),
        svg("text", { y: 32 }, upos),
      ),
    ),
  );
  picture.style.setProperty("--largest", `${width * 1.15}px`);
  picture.style.setProperty("--smallest", `${width * 0.8}px`);
  return picture;
}
