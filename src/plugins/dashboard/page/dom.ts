// Every element is made here, and a string only ever becomes a text node: nothing that a peer says is parsed as markup.

export type Child = Node | string | undefined | false
type Attributes = Readonly<Record<string, string | number | undefined>>

function fill<E extends HTMLElement | SVGElement>(element: E, attributes: Attributes, children: Child[]): E {
  for (const [name, value] of Object.entries(attributes)) {
    if (value === undefined) continue
    // The page's policy forbids the style attribute.
    if (name === 'colour') element.style.setProperty('--colour', String(value))
    else element.setAttribute(name, String(value))
  }
  element.append(...children.filter((child) => child !== undefined && child !== false))
  return element
}

export function html(tag: string, attributes: Attributes = {}, ...children: Child[]): HTMLElement {
  return fill(document.createElement(tag), attributes, children)
}

export function svg(tag: string, attributes: Attributes = {}, ...children: Child[]): SVGElement {
  return fill(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children)
}

export const note = (...children: Child[]): HTMLElement => html('p', { class: 'muted' }, ...children)

export function bar(share: number, label: string, className?: string): HTMLElement {
  return html('progress', { value: Number.isFinite(share) ? share : 1, 'aria-label': label, class: className })
}

export interface Column<Row> {
  readonly title: string
  /** `number` aligns right, `wraps` may break anywhere, and `optional` is left out on a narrow screen. */
  readonly class?: string
  cell(row: Row): Child
}

export function table<Row>(rows: readonly Row[], columns: readonly Column<Row>[]): HTMLElement {
  const heads = columns.map((column) => html('th', { class: column.class, scope: 'col' }, column.title))
  const cells = (row: Row) => columns.map((column) => html('td', { class: column.class }, column.cell(row)))
  const body = html('tbody', {}, ...rows.map((row) => html('tr', {}, ...cells(row))))
  return html('table', {}, html('thead', {}, html('tr', {}, ...heads)), body)
}

/** Changes only what differs, so that selected text and keyboard focus outlast an update. */
export function patch(parent: Node, wanted: readonly Node[]): void {
  for (const [index, next] of wanted.entries()) {
    const old = parent.childNodes[index]
    if (!old) parent.appendChild(next)
    else if (old.cloneNode().isEqualNode(next.cloneNode())) patch(old, [...next.childNodes])
    else old.replaceWith(next)
  }
  while (parent.childNodes.length > wanted.length) parent.lastChild?.remove()
}
