// Gives each view its own URL, and loads its module when it is first opened.

import { emptyState, errorState, header, loadingState } from "../ui/parts.js";
import { withQuery } from "./api.js";
import { fill, h } from "./dom.js";
import { chosenTenant } from "./session.js";

export const BASE = `/${location.pathname.split("/")[1]}`;
export const BRAND = document.querySelector("meta[name=application-name]")?.getAttribute("content") ?? "";
export const main = h("main", { id: "main", tabindex: -1 });

const opening = new URLSearchParams(BASE === "/account" ? location.search : "");
/** Where the person came to the account page from. It stays in every URL there. */
export const CAME_FROM = { client_id: opening.get("client_id"), next: opening.get("next") };

/** @type {Ui.Route[]} */
let routes = [];
let visit = 0;

/** @param {Ui.Route} route */
export function isAllowed(route) {
  return route.allowed?.() ?? true;
}

/**
 * The tenant is part of every URL, so that a copied link shows the same thing to its reader.
 * @param {string} path
 * @param {Ui.Query} query
 */
export function href(path, query = {}) {
  return withQuery(BASE + path, { tenant: chosenTenant, ...CAME_FROM, ...query });
}

/**
 * Unlike `href` it keeps an empty tenant, which makes the tab forget the one that it remembers.
 * @param {string} path
 * @param {string} tenant
 */
export function inTenant(path, tenant) {
  const url = new URL(href(path), location.origin);
  url.searchParams.set("tenant", tenant);
  return url.pathname + url.search;
}

/** Has the menu and the list of tenants drawn again. */
export function reframe() {
  dispatchEvent(new Event("reframe"));
}

/** @param {string} path */
export function navigate(path) {
  return open(href(path));
}

/** @param {string} url */
async function open(url) {
  history.pushState(null, "", url);
  scrollTo(0, 0);
  await show();
  main.focus({ preventScroll: true });
}

/** @returns {Promise<Ui.Child>} */
async function currentView() {
  const path = location.pathname.slice(BASE.length).replace(/(.)\/$/, "$1");
  for (const route of routes) {
    const match = new RegExp(`^${route.path.replace(":id", "([\\w-]+)")}$`).exec(path);
    if (!match) continue;
    if (isAllowed(route)) return (await route.view()).default(match[1] ?? "");
    const fallback = path === "/" && routes.find((other) => other.menu && isAllowed(other));
    if (!fallback) {
      const account = h("a", { href: "/account/" }, "Go to your account");
      return [header("No access"), h("div", "card", emptyState("Your role does not allow this page.", account))];
    }
    history.replaceState(null, "", href(fallback.path));
    reframe();
    return currentView();
  }
  const start = h("a", { href: href("/") }, "Go to the start");
  return [header("Page not found"), h("div", "card", emptyState("There is nothing at this address.", start))];
}

async function show() {
  const own = ++visit;
  history.replaceState(null, "", withQuery(location.href, { tenant: chosenTenant }));
  reframe();
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
  fill(main, loadingState());
  // A browser remembers a module that failed to load, so only a new page load can try again.
  const failed = (/** @type {unknown} */ error) => [
    header("This page did not load"),
    h(
      "div",
      "card",
      errorState(error, () => location.reload()),
    ),
  ];
  const view = await currentView().catch(failed);
  if (own !== visit) return;
  fill(main, view);
  document.title = `${main.querySelector("h1")?.textContent} · ${BRAND}`;
}

/** @param {MouseEvent} event */
function followLink(event) {
  const link = event.target instanceof Element && event.target.closest("a");
  if (!link || event.button !== 0 || event.metaKey || event.ctrlKey || event.shiftKey || event.altKey) return;
  const sameTenant = new URLSearchParams(link.search).get("tenant") === chosenTenant;
  if (link.origin !== location.origin || !link.pathname.startsWith(`${BASE}/`) || !sameTenant) return;
  event.preventDefault();
  if (link.hash) main.focus();
  else open(link.href);
}

/** @param {Ui.Route[]} table */
export function startRouter(table) {
  routes = table;
  addEventListener("popstate", show);
  document.addEventListener("click", followLink);
  return show();
}
