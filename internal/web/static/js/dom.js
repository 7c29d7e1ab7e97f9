// Describes elements, and brings the document in line with a description. Elements that stay are kept,
// and with them focus, scrolling and selected text. Text is only ever set as text.

/** @typedef {Record<string, string | number | boolean | null | undefined>} Attributes */
/** @typedef {{tag: string, attributes: Attributes, children: Item[]}} View */
/** @typedef {View | string} Item */
/** @typedef {Item | false | null | undefined} Maybe */
/** @typedef {Maybe | Maybe[]} Content */

const SVG = 'http://www.w3.org/2000/svg';

/** @type {WeakMap<Node, Attributes>} */
const applied = new WeakMap();

/**
 * The attribute "key" tells siblings apart, and one that starts with "--" sets a CSS variable.
 * @param {string} spec a tag with its classes, as in "span.muted"
 * @param {Attributes} attributes
 * @param {...Content} children
 * @returns {View}
 */
export function h(spec, attributes = {}, ...children) {
  const [tag, ...classes] = spec.split('.');
  const all = [...classes, attributes.class].filter(Boolean).join(' ');
  return { tag, attributes: { ...attributes, class: all || null }, children: items(children) };
}

/** @param {Content[]} content */
const items = (content) => /** @type {Item[]} */ (content.flat().filter(Boolean));

/** @param {string} id */
export const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/**
 * Spells out the characters that are invisible or that reverse the text after them.
 * @param {string} text
 */
const plain = (text) =>
  text.replace(/[\p{Cc}\p{Cf}]/gu, (char) => `\\u${char.codePointAt(0)?.toString(16).padStart(4, '0')}`);

/**
 * @param {Element} parent
 * @param {...Content} content
 */
export function patch(parent, ...content) {
  const wanted = items(content);
  const spare = Map.groupBy(parent.childNodes, (node) => identity(node.nodeName, applied.get(node)));
  const nodes = wanted.map((item) => {
    if (typeof item === 'string') {
      const node = spare.get(identity('#text'))?.shift() ?? document.createTextNode('');
      if (node.nodeValue !== plain(item)) node.nodeValue = plain(item);
      return node;
    }
    const kept = spare.get(identity(item.tag, item.attributes))?.shift();
    const element = /** @type {HTMLElement | SVGElement} */ (kept ?? create(parent, item.tag));
    setAttributes(element, item.attributes);
    patch(element, item.children);
    return element;
  });
  for (const unused of spare.values()) unused.forEach((node) => node.remove());
  let next = parent.firstChild;
  for (const node of nodes) {
    if (node === next) next = node.nextSibling;
    else parent.insertBefore(node, next);
  }
}

/**
 * @param {string} tag
 * @param {Attributes} [attributes]
 */
const identity = (tag, attributes) => `${tag.toLowerCase()} ${attributes?.key ?? ''}`;

/**
 * @param {Element} parent
 * @param {string} tag
 */
const create = (parent, tag) =>
  tag === 'svg' || parent.namespaceURI === SVG ? document.createElementNS(SVG, tag) : document.createElement(tag);

/**
 * @param {HTMLElement | SVGElement} element
 * @param {Attributes} attributes
 */
function setAttributes(element, attributes) {
  const before = applied.get(element) ?? {};
  for (const name of Object.keys({ ...before, ...attributes })) {
    const value = attributes[name];
    if (value === before[name] || name === 'key') continue;
    if (name.startsWith('--')) element.style.setProperty(name, String(value ?? ''));
    else if (value === false || value == null) element.removeAttribute(name);
    else element.setAttribute(name, name === 'title' || name === 'aria-label' ? plain(String(value)) : String(value));
  }
  applied.set(element, attributes);
}
