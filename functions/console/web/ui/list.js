// A table of one of the API's lists, with filters, pages, and its loading, empty and error states.

import { get, withQuery } from "../core/api.js";
import { h } from "../core/dom.js";
import { mixesTenants, tenantName } from "../core/session.js";
import { buildField, valuesOf } from "./form.js";
import { button, emptyState, errorState, loadingState, muted, redraw } from "./parts.js";

const PAGE_SIZE = 25;
const TYPING_PAUSE_MS = 300;
const MOST_READS = 8;
const MOST_EMPTY_READS = 40;

/**
 * @template T
 * @param {Pick<Ui.List<T>, "label" | "columns" | "actions">} shape
 * @param {T[]} items
 */
export function table({ label, columns, actions }, items) {
  const shown = columns.filter((column) => column !== false);
  const headings = shown.map(([heading]) => h("th", { scope: "col" }, heading));
  const row = (/** @type {T} */ item) =>
    h(
      "tr",
      "",
      shown.map(([heading, cell]) => h("td", { "data-heading": heading }, h("div", "", cell(item)))),
      actions && h("td", "actions", h("div", "buttons", actions(item))),
    );
  return h(
    "table",
    { "aria-label": label },
    h("thead", "", h("tr", "", headings, actions && h("th", { scope: "col" }, h("span", "unseen", "Actions")))),
    h("tbody", "", items.map(row)),
  );
}

/** @returns {Ui.Column<{tenant_id: string | null}> | false} */
export function tenantColumn() {
  return mixesTenants() && ["Tenant", (item) => tenantName(item.tenant_id)];
}

/**
 * The API filters some lists after it has cut the page, so a short page is not yet the end.
 * @param {string} path
 * @param {Ui.Query} query
 * @param {string | null} cursor
 * @param {number} size
 */
async function readPage(path, query, cursor, size) {
  /** @type {any[]} */
  const items = [];
  for (let reads = 0; reads === 0 || (cursor && items.length < size && reads < (items.length ? MOST_READS : MOST_EMPTY_READS)); reads++) {
    /** @type {Api.Page<unknown>} */
    const page = await get(path, { ...query, cursor, limit: size });
    items.push(...page.items);
    cursor = page.next_cursor;
  }
  return { items, next: cursor };
}

/**
 * @param {Ui.Field[]} fields
 * @param {() => void} apply
 */
function filterBar(fields, apply) {
  const given = new URLSearchParams(location.search);
  const built = fields.map((field) => buildField({ ...field, value: given.get(field.name) ?? field.value }));
  let timer = 0;
  /** @param {Event} event */
  function onEdit(event) {
    event.preventDefault();
    clearTimeout(timer);
    timer = setTimeout(() => {
      if (!element.isConnected) return;
      history.replaceState(null, "", withQuery(location.href, /** @type {Ui.Query} */ (valuesOf(built))));
      apply();
    }, TYPING_PAUSE_MS);
  }
  const element = h(
    "form",
    { class: "filters", oninput: onEdit, onsubmit: onEdit },
    built.map((field) => field.element),
  );
  return { element, values: () => valuesOf(built) };
}

/**
 * @template T
 * @param {Ui.List<T>} shape
 */
export function list(shape) {
  const { path, query, filters = [], translate = (values) => values, size = PAGE_SIZE } = shape;
  const bar = filterBar(filters, () => show([null]));
  const body = h("div", { "data-redraws": true, tabindex: -1, onredraw: () => show(trail) }, loadingState());
  /** The cursor of each page up to the one that is shown. @type {(string | null)[]} */
  let trail = [null];
  let latest = 0;

  /**
   * @param {typeof trail} wanted
   * @returns {Promise<Ui.Child>}
   */
  async function content(wanted) {
    const values = bar.values();
    const { items, next } = await readPage(
      path,
      { ...query, ...(await translate(values)) },
      wanted.at(-1) ?? null,
      size,
    );
    const step = (/** @type {string} */ label, /** @type {typeof trail | false} */ to) =>
      Object.assign(
        button(label, () => to && show(to), "small"),
        { disabled: !to },
      );
    const pager =
      (wanted.length > 1 || next) &&
      h(
        "div",
        "pager",
        muted(`Page ${wanted.length}`),
        step("Previous", wanted.length > 1 && wanted.slice(0, -1)),
        step("Next", next !== null && [...wanted, next]),
      );
    if (items.length > 0) return [table(shape, items), pager];
    if (pager)
      return [emptyState(next ? "Nothing on this page. There may be more on the next." : "There is no more."), pager];
    return emptyState(Object.values(values).some(Boolean) ? "Nothing matches." : shape.empty);
  }

  /** @param {typeof trail} wanted */
  async function show(wanted) {
    const own = ++latest;
    const turned = wanted.length !== trail.length;
    trail = wanted;
    body.ariaBusy = "true";
    const drawn = await content(wanted).catch((error) => errorState(error, () => show(wanted)));
    if (own !== latest) return;
    body.ariaBusy = null;
    redraw(body, drawn);
    if (turned && body.getBoundingClientRect().top < 0) body.scrollIntoView();
  }

  show(trail);
  return h("div", "", filters.length > 0 && bar.element, body);
}
