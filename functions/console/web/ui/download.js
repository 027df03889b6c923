// Exports: the API's pages, joined into one file.

import { request, withQuery } from "../core/api.js";
import { h } from "../core/dom.js";
import { notify } from "./parts.js";

const KEPT_MS = 60_000;

/** @type {Ui.Field} */
export const FORMAT = {
  name: "format",
  label: "Format",
  type: "select",
  options: [
    ["csv", "CSV"],
    ["jsonl", "JSON Lines"],
  ],
};

/**
 * @param {string} name to which today's date is added
 * @param {string} extension
 * @param {Blob} content
 */
export function save(name, extension, content) {
  const href = URL.createObjectURL(content);
  h("a", { href, download: `${name}-${new Date().toISOString().slice(0, 10)}.${extension}` }).click();
  setTimeout(() => URL.revokeObjectURL(href), KEPT_MS);
}

/**
 * Saves nothing unless every page came, so that a part is never taken for the whole.
 * @param {string} name
 * @param {string} path
 * @param {Ui.Query} query
 */
export async function download(name, path, query) {
  const pages = [];
  /** @type {string | null} */
  let cursor = null;
  do {
    const response = await request("GET", withQuery(path, { ...query, cursor }));
    pages.push(await response.blob());
    cursor = response.headers.get("X-Next-Cursor");
    if (cursor) notify(`Exporting page ${pages.length + 1}…`);
  } while (cursor);
  save(name, String(query.format), new Blob(pages));
}
