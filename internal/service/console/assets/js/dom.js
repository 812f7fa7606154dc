// Builds elements. A string always becomes a text node, so nothing that a peer sends can be markup.

const present = (child) => child !== null && child !== undefined && child !== false;

function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (present(value)) element.setAttribute(name, value);
  }
  return fill(element, children);
}

export const h = (tag, attributes = {}, ...children) => build(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter(present));
  return element;
}

// Leaves equal text alone, which keeps a selection and stops a screen reader from repeating it.
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

// Like fill, but changes only what differs, so that focus, scrolling and selections outlive a refresh.
// An element with a data-key stays the same element wherever it moves in its list. Others are reused by position,
// so their listeners must read what they need from attributes.
export function refresh(element, ...children) {
  const focused = document.activeElement;
  patch(element, children.flat(Infinity).filter(present).map((c) => (c instanceof Node ? c : new Text(c))));
  // Moving an element takes the focus from it.
  if (focused !== document.activeElement && focused.isConnected) focused.focus({ preventScroll: true });
}

function patch(parent, wanted) {
  const spare = Map.groupBy([...parent.childNodes], (node) => node.dataset?.key);
  const nodes = wanted.map((next) => reuse(spare.get(next.dataset?.key)?.shift(), next));
  const kept = new Set(nodes);
  for (const node of [...parent.childNodes]) if (!kept.has(node)) node.remove();
  let place = parent.firstChild;
  for (const node of nodes) {
    if (node === place) place = place.nextSibling;
    else parent.insertBefore(node, place);
  }
}

// Makes the old node like the next and returns it, if it can.
function reuse(old, next) {
  if (old?.nodeName !== next.nodeName) return next;
  if (old instanceof Text) setText(old, next.data);
  else {
    for (const name of old.getAttributeNames()) if (!next.hasAttribute(name)) old.removeAttribute(name);
    for (const { name, value } of next.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
    patch(old, [...next.childNodes]);
  }
  return old;
}
