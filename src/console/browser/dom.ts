/** The only ways in which the console makes elements. Strings become text nodes, never markup. */
type Child = Node | string;

export function byId<T extends Element>(id: string, kind: new () => T): T {
  const element = document.getElementById(id);
  if (element instanceof kind) return element;
  throw new Error(`the page has no ${kind.name} "${id}"`);
}

export function html<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  className = "",
  ...children: Child[]
): HTMLElementTagNameMap[Tag] {
  const element = document.createElement(tag);
  if (className !== "") element.className = className;
  element.append(...children);
  return element;
}

export function svg<Tag extends keyof SVGElementTagNameMap>(
  tag: Tag,
  attributes: Record<string, string | number> = {},
  ...children: Child[]
): SVGElementTagNameMap[Tag] {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.append(...children);
  return element;
}

export function button(label: string, click: () => void): HTMLButtonElement {
  const element = html("button", "", label);
  element.addEventListener("click", click);
  return element;
}

/** Marks a button as usable or not. Its handler must check that, since a `disabled` button would lose the focus. */
export function setUsable(element: HTMLButtonElement, usable: boolean): void {
  element.ariaDisabled = usable ? null : "true";
}

export function isUsable(element: HTMLButtonElement): boolean {
  return element.ariaDisabled === null;
}

/** Keeps the element's text node, as the browser drops a click that began on a node that is gone. */
export function setText(element: Element, text: string): void {
  if (element.textContent === text) return;
  if (text !== "" && element.firstChild instanceof Text) element.firstChild.data = text;
  else element.textContent = text;
}

export function setStates(element: Element, states: Record<string, boolean>): void {
  for (const [state, holds] of Object.entries(states)) element.classList.toggle(`is-${state}`, holds);
}

const drawn = new WeakMap<Element, string>();

/**
 * Replaces an element's children only if `inputs` have changed, so that focus, selection and animations survive a poll.
 */
export function redraw(element: Element, inputs: unknown, draw: () => Child[]): void {
  const signature = JSON.stringify([inputs]);
  if (drawn.get(element) === signature) return;
  drawn.set(element, signature);
  element.replaceChildren(...draw());
}
