// Making elements. A string always becomes a text node, so users' text is never read as markup.

export const byId = (id) => document.getElementById(id);

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name.slice("on".length), value);
    else if (value !== null) element.setAttribute(name, value);
  }
  element.append(...children.flat().filter((child) => child !== null));
  return element;
}

export function html(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

const ruler = document.createElement("canvas").getContext("2d");

/** Name the page's typeface for a canvas. `style` is its size, after any weight: "600 14px". */
export const fontOf = (style) => `${style} ${getComputedStyle(document.body).fontFamily}`;

export function textWidth(text, style) {
  ruler.font = fontOf(style);
  return ruler.measureText(text).width;
}

/** Give a class to some elements, and take it from all the others within `container`. */
export function markOnly(container, className, elements) {
  for (const marked of container.querySelectorAll(`.${className}`)) marked.classList.remove(className);
  for (const element of elements) element?.classList.add(className);
}

/** Scroll a wide picture or table sideways, but not the page, until an element of it is in view. */
export function reveal(element) {
  const pane = element.closest(".scrolls");
  const [inner, outer] = [element.getBoundingClientRect(), pane.getBoundingClientRect()];
  if (inner.left < outer.left || inner.right > outer.right) {
    pane.scrollLeft += (inner.left + inner.right - outer.left - outer.right) / 2;
  }
}

/** Make one stop for the Tab key out of many elements, among which the arrow keys move. */
export function moveFocus(container, element) {
  for (const stop of container.querySelectorAll('[tabindex="0"]')) stop.setAttribute("tabindex", -1);
  element.setAttribute("tabindex", 0);
  element.focus();
}

export function showMessages(box, { error = null, notices = [] } = {}) {
  box.replaceChildren(
    ...(error ? [html("p", { class: "error" }, error)] : []),
    ...notices.map((notice) => html("p", { class: "notice" }, notice)),
  );
}

export function showExamples(box, examples, choose) {
  const buttons = examples.map((example) =>
    html("button", { type: "button", onclick: () => choose(example) }, example.title),
  );
  box.replaceChildren(html("span", {}, "Try"), ...buttons);
}

export function fillSelect(select, models) {
  select.replaceChildren(...models.map((model) => new Option(model.name, model.name)));
}

export const counted = (count, one, many = `${one}s`) => `${count} ${count === 1 ? one : many}`;
