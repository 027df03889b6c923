// Declared claims, each a name and the source of its value, as the settings and a client have them.

import { h } from "../core/dom.js";
import { isPlatform } from "../core/session.js";
import { table } from "../ui/list.js";
import { emptyState } from "../ui/parts.js";

/** A key follows those that end in a dot. */
const SOURCES = ["attributes.", "tenant.attributes.", "external_id", "groups", "role", "permissions", "tenant.name"];

/** @param {Ui.Option[]} rows */
function claimMap(rows) {
  if (rows.some((row) => row.includes(""))) throw new Error("Each row needs a name and a source.");
  const twice = rows.find(([name], index) => rows.findIndex(([other]) => other === name) < index);
  if (twice) throw new Error(`'${twice[0]}' is declared twice.`);
  return Object.fromEntries(rows);
}

/**
 * @param {Api.Claims} claims
 * @returns {Ui.Field}
 */
export function claimsField(claims) {
  const suggestions = isPlatform() ? [...SOURCES, "hook."] : SOURCES;
  return {
    name: "claims",
    label: "Claims",
    type: "pairs",
    headings: ["Claim name", "Source"],
    pairs: Object.entries(claims),
    suggestions,
    hint: `Sources: ${suggestions.map((source) => source.replace(/\.$/, ".KEY")).join(", ")}.`,
    convert: claimMap,
  };
}

/** @param {Api.Claims} claims */
export function claimTable(claims) {
  const rows = Object.entries(claims);
  /** @type {Ui.Column<Ui.Option>[]} */
  const columns = [
    ["Claim", ([name]) => h("code", "", name)],
    ["Source", ([, source]) => h("code", "", source)],
  ];
  return rows.length > 0 ? table({ label: "Declared claims", columns }, rows) : emptyState("No claims are declared.");
}
