// Between users' ids, which the API deals in, and their addresses, which people know.

import { get } from "../core/api.js";
import { fill, h } from "../core/dom.js";
import { href } from "../core/router.js";
import { can, me } from "../core/session.js";

/** @type {Map<string, Promise<Api.User | null>>} */
const known = new Map();

/**
 * Shows the id until the address is known, and for good if the user is gone or out of reach.
 * @param {string} id
 */
export function userLink(id) {
  const element = h("span", "", id === me.id ? me.email : h("code", { title: id }, `${id.slice(0, 12)}…`));
  if (!can("users.read")) return element;
  if (!known.has(id))
    known.set(
      id,
      get(`/users/${id}`).catch(() => null),
    );
  known.get(id)?.then((user) => user && fill(element, h("a", { href: href(`/users/${id}`) }, user.email)));
  return element;
}

/** @param {string} message in which a user may be named by id */
export function withUserLinks(message) {
  return message.split(/(?<!\S)(usr_[0-9a-f]{32})(?!\S)/).map((part, index) => (index % 2 ? userLink(part) : part));
}

/** @param {string} text an address or an id */
export async function userId(text) {
  if (/^[\w-]+$/.test(text)) return text;
  if (!can("users.read")) throw new Error("Your role cannot look up addresses. Give the user's id.");
  /** @type {Api.Page<Api.User>} */
  const { items } = await get("/users", { q: text, limit: 1 });
  if (items[0]?.email.toLowerCase() !== text.toLowerCase()) throw new Error(`No user has the address ${text}.`);
  return items[0].id;
}
