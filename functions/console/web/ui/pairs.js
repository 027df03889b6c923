// Rows of a name and a value, which can be added and removed.

import { h } from "../core/dom.js";
import { button } from "./parts.js";

/**
 * @param {Ui.Field} field
 * @param {string} id
 * @returns {{control: HTMLElement, read: () => string[][]}} a blank row is left out
 */
export function pairsControl({ label, pairs = [], headings = ["Name", "Value"], suggestions }, id) {
  const rows = h("div", "rows");
  const add = button("Add a row", () => addRow(["", ""]).focus(), "small");

  function number() {
    for (const [index, row] of [...rows.children].entries()) {
      for (const [column, words] of [...headings, "Remove row"].entries()) {
        row.children[column].ariaLabel = `${words} ${index + 1}`;
      }
    }
  }

  /** @param {Ui.Option} pair */
  function addRow(pair) {
    const plain = { autocomplete: "off", autocapitalize: "off", spellcheck: "false" };
    const lists = [null, suggestions && `${id}-suggestions`];
    const inputs = pair.map((value, n) => h("input", { ...plain, value, placeholder: headings[n], list: lists[n] }));
    const row = rows.appendChild(h("div", "pair", inputs, button("Remove", remove, "small")));
    function remove() {
      row.remove();
      number();
      add.focus();
    }
    number();
    return inputs[0];
  }

  for (const pair of pairs) addRow(pair);
  const texts = (/** @type {Element} */ row) => [...row.querySelectorAll("input")].map(({ value }) => value.trim());
  return {
    control: h("div", { id, class: "pairs", role: "group", "aria-label": label, tabindex: -1 }, rows, add),
    read: () => [...rows.children].map(texts).filter((pair) => pair.some(Boolean)),
  };
}
