// Drawing a tree as SVG, with its words on one line.
//
// A node is {text, children}. A word is a node with no children, and with `isWord`. Drawing gives
// each node its `parent`, its `element`, and the `edge` that leads down to it.

import { svg, textWidth } from "./dom.js";

const ROW = 42;
const WORD_ROW = 32; // From a tag down to its word.
const BOX_HEIGHT = 24;
const PADDING = 7; // Within a box, on each side.
const GAP = 6; // Between two neighbours.
const MARGIN = 6;
const LARGEST_SCALE = 1.25;
const SMALLEST_SCALE = 0.75; // A tree that would have to be smaller scrolls instead.

function boxWidth(node) {
  // These fonts are those of `.tree text` in style.css.
  const style = node.isWord ? "17px" : "600 14px";
  return textWidth(node.text + (node.note ? ` ${node.note}` : ""), style) + 2 * PADDING;
}

export function preorder(root) {
  return [root, ...root.children.flatMap(preorder)];
}

/** Give each subtree a column of its own, with its label midway over its children. */
function measure(node) {
  node.children.forEach(measure);
  node.boxWidth = boxWidth(node);
  const half = (node.boxWidth + GAP) / 2;
  const [first, last] = [node.children[0], node.children.at(-1)];
  const below = node.children.reduce((sum, child) => sum + child.width, 0);
  const middle = first ? (first.middle + below - last.width + last.middle) / 2 : half;
  node.indent = Math.max(half - middle, 0);
  node.middle = node.indent + middle;
  node.width = node.indent + Math.max(below, middle + half);
  node.height = Math.max(-1, ...node.children.map((child) => child.height)) + 1;
}

/** Put each node just above its tallest child, so that even a long sentence's phrases are near their words. */
function place(node, left, wordsY) {
  node.x = left + node.middle;
  node.y = node.isWord ? wordsY : wordsY - WORD_ROW - ROW * (node.height - 1);
  left += node.indent;
  for (const child of node.children) {
    child.parent = node;
    place(child, left, wordsY);
    left += child.width;
  }
}

/** Slant into the child's column within one row, and then drop, so that no line crosses a node. */
function edgeTo(node) {
  const { parent } = node;
  const bend = Math.min(parent.y + ROW, node.y) - BOX_HEIGHT / 2;
  const path = `M${parent.x} ${parent.y + BOX_HEIGHT / 2}L${node.x} ${bend}V${node.y - BOX_HEIGHT / 2}`;
  return svg("path", { d: path, class: node.isWord ? "edge to-word" : "edge" });
}

function elementOf(node) {
  const box = { x: -node.boxWidth / 2, y: -BOX_HEIGHT / 2, width: node.boxWidth, height: BOX_HEIGHT };
  const note = node.note ? svg("tspan", { class: "note" }, ` ${node.note}`) : null;
  return svg(
    "g",
    { class: node.isWord ? "word" : "node", transform: `translate(${node.x} ${node.y})` },
    svg("rect", { ...box, rx: 6 }),
    svg("text", {}, node.text, note),
  );
}

export function drawTree(root) {
  measure(root);
  const height = (root.height - 1) * ROW + WORD_ROW + BOX_HEIGHT + 2 * MARGIN;
  place(root, MARGIN, height - MARGIN - BOX_HEIGHT / 2);
  const nodes = preorder(root);
  for (const node of nodes) {
    node.element = elementOf(node);
    node.edge = node === root ? null : edgeTo(node);
  }
  const width = root.width + 2 * MARGIN;
  const picture = svg(
    "svg",
    { class: "tree", viewBox: `0 0 ${width} ${height}` },
    nodes.map((node) => node.edge),
    nodes.map((node) => node.element),
  );
  picture.style.setProperty("--largest", `${width * LARGEST_SCALE}px`);
  picture.style.setProperty("--smallest", `${width * SMALLEST_SCALE}px`);
  return picture;
}
