// Two ways to place a tree's nodes. Each takes nodes that have a `boxWidth`, and gives them `x` and `y`.

export const BOX_HEIGHT = 21;
const GAP = 2; // Between the boxes of two neighbours.
const WORD_STEP = 24; // Each word's middle is at least so far to the right of the last one's.
export const ROW = 33;
const WORD_ROW = 31; // From a tag down to its word.

/**
 * Hang each word right under its tag, and push the subtrees together until their outlines touch.
 *
 * This is the layout of Reingold and Tilford, but it also keeps the words in their order.
 */
export function hanging(root) {
  outline(root);
  (function place(node, x, y) {
    Object.assign(node, { x, y });
    for (const child of node.children) place(child, x + child.shift, y + ROW);
  })(root, 0, 0);
}

/** Give each child its `shift` from a node. Return the subtree's two edges on each row, and its outer words. */
function outline(node) {
  const own = [-node.boxWidth / 2, node.boxWidth / 2];
  if (!node.children.length) return { rows: [own], first: 0, last: 0 };
  const rows = [];
  let [first, last] = [null, -Infinity];
  for (const child of node.children) {
    const inner = outline(child);
    const clearances = inner.rows.slice(0, rows.length).map(([left], row) => rows[row][1] + GAP - left);
    child.shift = first === null ? 0 : Math.max(last + WORD_STEP - inner.first, ...clearances);
    for (const [row, [left, right]] of inner.rows.entries()) {
      rows[row] = [rows[row]?.[0] ?? left + child.shift, right + child.shift];
    }
    [first, last] = [first ?? inner.first, inner.last + child.shift];
  }
  const middle = node.children.at(-1).shift / 2;
  for (const child of node.children) child.shift -= middle;
  const below = rows.map((edges) => edges.map((edge) => edge - middle));
  return { rows: [own, ...below], first: first - middle, last: last - middle };
}

/** Put the words on one line, and each node just above its tallest child, as a tree is built from below. */
export function standing(root) {
  measure(root);
  (function place(node, left) {
    node.x = left + node.middle;
    node.y = node.isWord ? 0 : -WORD_ROW - ROW * (node.height - 1);
    left += node.indent;
    for (const child of node.children) {
      place(child, left);
      left += child.width;
    }
  })(root, 0);
}

/** Give each subtree a column of its own, with its label midway over its children. */
function measure(node) {
  node.children.forEach(measure);
  const half = node.boxWidth / 2 + 2 * GAP;
  const [first, last] = [node.children[0], node.children.at(-1)];
  const below = node.children.reduce((sum, child) => sum + child.width, 0);
  const middle = first ? (first.middle + below - last.width + last.middle) / 2 : half;
  node.indent = Math.max(half - middle, 0);
  node.middle = node.indent + middle;
  node.width = node.indent + Math.max(below, middle + half);
  node.height = Math.max(-1, ...node.children.map((child) => child.height)) + 1;
}
