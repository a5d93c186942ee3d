// Saving the tree that a card shows.

import { call } from "./api.js";
import { html } from "./dom.js";
import { treeAsPng } from "./tree.js";

export const FILES = [
  { title: "Brackets", format: "bracket", suffix: "mrg" },
  { title: "SVG", format: "svg", suffix: "svg" },
  { title: "PNG", format: "png", suffix: "png" },
  { title: "LaTeX", format: "latex", suffix: "tex" },
];

/** Return an error's message, if there is one. Only a PNG has the card's layout and its triangles. */
export async function save({ format, suffix }, card) {
  const body = { brackets: card.tree.brackets, tokens: card.sentence.tokens, function_tags: card.host.showsRoles() };
  const { answer, error } =
    format === "png" ? { answer: await treeAsPng(card.root) } : await call("page/export", { ...body, format });
  if (error) return error;
  const address = URL.createObjectURL(new Blob([answer], { type: "application/octet-stream" }));
  html("a", { href: address, download: `tree-${card.number}.${suffix}` }).click();
  setTimeout(() => URL.revokeObjectURL(address), 60_000);
  return null;
}
