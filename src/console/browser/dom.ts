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

export function setText(element: Element, text: string): void {
  if (element.textContent !== text) element.textContent = text;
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
