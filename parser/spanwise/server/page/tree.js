// Drawing a tree, as SVG or as a PNG.
//
// A node is {text, children}. A word is a node with no children, and with `isWord`. One with `isFolded`
// stands for all the words of a phrase, under a triangle. Drawing gives each node its `parent`, its
// `element`, and the `edge` that leads down to it.

import { fontOf, svg, textWidth } from "./dom.js";
import { BOX_HEIGHT, ROW, standing } from "./tree_layout.js";

const PADDING = 4; // Within a box, on each side.
const MARGIN = 4;
const PNG_SCALE = 3;
const LONGEST_PNG_SIDE = 8000; // Browsers refuse a canvas that is much larger.

// These fonts are those of `.tree text` in style.css.
const styleOf = (node) => (node.isWord ? "italic 17px" : "600 14px");
const NOTE_STYLE = "11px";

export function preorder(root) {
  return [root, ...root.children.flatMap(preorder)];
}

/** Slant into the child's column within one row, and then drop, so that no line crosses a node. */
function pathTo(node) {
  const { parent } = node;
  const [start, top] = [`M${parent.x} ${parent.y + BOX_HEIGHT / 2}`, node.y - BOX_HEIGHT / 2];
  if (node.isFolded) return `${start}L${node.x - node.boxWidth / 2 + PADDING} ${top}h${node.boxWidth - 2 * PADDING}z`;
  return `${start}L${node.x} ${Math.min(parent.y + ROW - BOX_HEIGHT / 2, top)}V${top}`;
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

function boundsOf(nodes) {
  const left = Math.min(...nodes.map((node) => node.x - node.boxWidth / 2)) - MARGIN;
  const right = Math.max(...nodes.map((node) => node.x + node.boxWidth / 2)) + MARGIN;
  const top = nodes[0].y - BOX_HEIGHT / 2 - MARGIN;
  const bottom = Math.max(...nodes.map((node) => node.y)) + BOX_HEIGHT / 2 + MARGIN;
  return { left, top, width: right - left, height: bottom - top };
}

/** `layOut` is one of the two functions of tree_layout.js. */
export function drawTree(root, layOut = standing) {
  const nodes = preorder(root);
  for (const node of nodes) {
    const note = node.note ? textWidth(` ${node.note}`, NOTE_STYLE) : 0;
    node.boxWidth = textWidth(node.text, styleOf(node)) + note + 2 * PADDING;
    for (const child of node.children) child.parent = node;
  }
  layOut(root);
  for (const node of nodes) {
    const kind = node.isFolded ? "triangle" : node.isWord ? "to-word" : "";
    node.element = elementOf(node);
    node.edge = node === root ? null : svg("path", { d: pathTo(node), class: `edge ${kind}` });
  }
  const { left, top, width, height } = boundsOf(nodes);
  const picture = svg(
    "svg",
    { class: "tree", viewBox: `${left} ${top} ${width} ${height}` },
    nodes.map((node) => node.edge),
    nodes.map((node) => node.element),
  );
  picture.style.setProperty("--width", `${width}px`);
  picture.style.setProperty("--shape", width / height);
  return picture;
}

/** Paint a tree that has been drawn, in black on white, and promise the bytes of the picture. */
export function treeAsPng(root) {
  const nodes = preorder(root);
  const { left, top, width, height } = boundsOf(nodes);
  const scale = Math.min(PNG_SCALE, LONGEST_PNG_SIDE / Math.max(width, height));
  const canvas = Object.assign(document.createElement("canvas"), { width: width * scale, height: height * scale });
  const pen = canvas.getContext("2d");
  pen.fillStyle = "white";
  pen.fillRect(0, 0, canvas.width, canvas.height);
  pen.setTransform(scale, 0, 0, scale, -left * scale, -top * scale);
  Object.assign(pen, { fillStyle: "black", strokeStyle: "#555", textAlign: "center", textBaseline: "middle" });
  for (const node of nodes) {
    if (node !== root) pen.stroke(new Path2D(pathTo(node)));
    pen.font = fontOf(styleOf(node));
    pen.fillText(node.text, node.x, node.y);
  }
  return new Promise((resolve) => canvas.toBlob(resolve, "image/png"));
}
