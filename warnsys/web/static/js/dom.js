// Building and updating the page. Text only ever goes into text nodes, never through HTML.

const SVG_TAGS = new Set(["svg", "g", "path", "rect", "circle", "text"]);
const actions = {};

export const byId = (id) => document.getElementById(id);

/** An element. `tag` may carry classes, as in "div.zone.open". */
export function h(tag, attributes = {}, ...children) {
  const [name, ...classes] = tag.split(".");
  const node = SVG_TAGS.has(name)
    ? document.createElementNS("http://www.w3.org/2000/svg", name)
    : document.createElement(name);
  node.classList.add(...classes.filter(Boolean));
  for (const [key, value] of Object.entries(attributes)) {
    if (value !== false && value != null) setAttribute(node, key, value === true ? "" : value);
  }
  node.append(...present(children));
  return node;
}

/** A button for the action of this name, which is given `data`. */
export function button(classes, action, data, ...children) {
  const attributes = { type: "button", "data-action": action };
  for (const [key, value] of Object.entries(data)) {
    attributes[key.startsWith("aria-") ? key : `data-${key}`] = String(value);
  }
  return h(`button.${classes}`, attributes, ...children);
}

export function onAction(handlers) {
  Object.assign(actions, handlers);
}

export function listenForActions() {
  document.addEventListener("click", (event) => {
    const data = event.target.closest("[data-action]")?.dataset;
    if (data) actions[data.action]({ ...data });
  });
}

/** Give `parent` these children, keeping the nodes that it has so that focus and clicks survive. */
export function fill(parent, ...children) {
  const focused = document.activeElement;
  morphChildren(parent, present(children).map((one) => (one instanceof Node ? one : new Text(one))));
  if (focused !== document.activeElement && focused?.isConnected) focused.focus({ preventScroll: true });
}

function present(children) {
  return children.flat(Infinity).filter((child) => child != null && child !== false && child !== "");
}

function setAttribute(node, key, value) {
  // The Content-Security-Policy forbids style attributes, but not the style object.
  if (key === "style") node.style.cssText = value;
  else node.setAttribute(key, value);
}

function morphChildren(parent, wanted) {
  const spare = new Map();
  for (const node of parent.childNodes) spare.set(keyOf(node), [...(spare.get(keyOf(node)) ?? []), node]);
  const kept = wanted.map((fresh) => {
    const old = spare.get(keyOf(fresh))?.shift();
    return old ? morph(old, fresh) : fresh;
  });
  for (const node of [...spare.values()].flat()) node.remove();
  let next = parent.firstChild;
  for (const node of kept) {
    if (node === next) next = next.nextSibling;
    else parent.insertBefore(node, next);
  }
}

// A button never turns into one that does something else.
const keyOf = (node) => `${node.nodeName} ${node.dataset?.key} ${node.dataset?.action}`;

function morph(old, fresh) {
  if (old.isEqualNode(fresh)) return old;
  if (old instanceof Text) {
    old.data = fresh.data;
    return old;
  }
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value) setAttribute(old, name, value);
  }
  morphChildren(old, [...fresh.childNodes]);
  return old;
}
