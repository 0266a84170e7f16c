// Builds and updates elements. Strings only ever become text nodes, never markup.

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, string | number | null>} attributes `--names` are CSS properties.
 * @param {...Child} children
 */
export function h(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (value === null) continue;
    if (name.startsWith("--")) element.style.setProperty(name, String(value));
    else element.setAttribute(name, String(value));
  }
  for (const node of nodesOf(children)) element.append(node);
  return element;
}

/**
 * @param {Child} child
 * @returns {Node[]}
 */
function nodesOf(child) {
  if (Array.isArray(child)) return child.flatMap(nodesOf);
  if (child === null || child === undefined || child === false) return [];
  return [child instanceof Node ? child : document.createTextNode(String(child))];
}

/**
 * A drawing on a grid of 24 units, in the colour of the text around it.
 * @param {string} outline
 */
export function icon(outline) {
  const namespace = "http://www.w3.org/2000/svg";
  const svg = document.createElementNS(namespace, "svg");
  svg.setAttribute("viewBox", "0 0 24 24");
  svg.setAttribute("class", "icon");
  svg.setAttribute("aria-hidden", "true");
  svg.appendChild(document.createElementNS(namespace, "path")).setAttribute("d", outline);
  return svg;
}

/**
 * @param {string} label
 * @param {string} outline
 * @param {() => void} action
 */
export function iconButton(label, outline, action) {
  const button = h("button", { type: "button", "aria-label": label, title: label }, icon(outline));
  button.addEventListener("click", action);
  return button;
}

/**
 * Gives `parent` these children, reusing the elements that it has, so that focus, selection and
 * a click in progress outlive a new block. Listeners on the new elements are not carried over.
 * @param {Element} parent
 * @param {Child} children
 */
export function patch(parent, children) {
  const old = [...parent.childNodes];
  const fresh = nodesOf(children);
  for (const [index, node] of fresh.entries()) {
    const present = old[index];
    if (!present) parent.append(node);
    else if (present.isEqualNode(node)) continue;
    else if (present instanceof HTMLElement && present.nodeName === node.nodeName) {
      copyAttributes(/** @type {HTMLElement} */ (node), present);
      patch(present, [...node.childNodes]);
    } else present.replaceWith(node);
  }
  for (const node of old.slice(fresh.length)) node.remove();
}

/**
 * @param {HTMLElement} from
 * @param {HTMLElement} to
 */
function copyAttributes(from, to) {
  for (const name of to.getAttributeNames()) {
    if (!from.hasAttribute(name)) to.removeAttribute(name);
  }
  for (const { name, value } of from.attributes) {
    // The content security policy refuses a style attribute, but not the object behind it.
    if (name === "style") to.style.cssText = value;
    else to.setAttribute(name, value);
  }
}

/**
 * Matches a canvas to its box and the screen's density, and clears it.
 * @param {HTMLCanvasElement} canvas
 */
export function freshCanvas(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = Math.round(width * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  const pen = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
  pen.scale(devicePixelRatio, devicePixelRatio);
  return { pen, width, height };
}

/** @type {Map<string, string>} */
const themeColours = new Map();
export const darkScheme = matchMedia("(prefers-color-scheme: dark)");
darkScheme.addEventListener("change", () => themeColours.clear());

/**
 * A colour of the style sheet, for a canvas.
 * @param {string} name
 */
export function colour(name) {
  const value =
    themeColours.get(name) ?? getComputedStyle(document.body).getPropertyValue(`--${name}`);
  themeColours.set(name, value);
  return value;
}
