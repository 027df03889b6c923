// The frame around every view: the menu, the choice of tenant, and who is signed in.

import { button, errorState, header, notify, roleName } from "../ui/parts.js";
import { ApiError, andBack, leave, send, withQuery } from "./api.js";
import { fill, h, svg } from "./dom.js";
import { BASE, BRAND, CAME_FROM, href, inTenant, isAllowed, main, startRouter } from "./router.js";
import {
  chosenTenant, isPlatform, loadTenants, managedTenants, me, openSession, tenants, typesTenants,
} from "./session.js";

const IS_CONSOLE = BASE === "/admin";
/** No tenant can have this id. */
const ANOTHER = "*";

/** @param {string} name */
function icon(name) {
  return svg("svg", { class: "icon", "aria-hidden": "true" }, svg("use", { href: `/console/icons.svg#${name}` }));
}

function choosesAmongAll() {
  return IS_CONSOLE && isPlatform() && !me.restriction;
}

/** The first segment of the path, which a list shares with its items. */
function currentSection() {
  return `/${location.pathname.split("/")[2]}`;
}

async function askForTenant() {
  const [{ ask }, { typedTenantField }] = await Promise.all([import("../ui/dialog.js"), import("../ui/choices.js")]);
  ask({
    title: "Go to a tenant",
    fields: [typedTenantField()],
    verb: "Go",
    send: ({ tenant_id }) => leave(inTenant(currentSection(), tenant_id)),
  });
}

function tenantChoices() {
  if (choosesAmongAll()) {
    if (tenants.length < 2 && !chosenTenant && !typesTenants()) return [];
    const another = typesTenants() ? [{ id: ANOTHER, name: "Another tenant…" }] : [];
    return [{ id: "", name: "All tenants" }, ...another, ...tenants];
  }
  const managed = managedTenants().map(({ id }) => id);
  return tenants.filter(({ id }) => !IS_CONSOLE || id === me.tenant_id || managed.includes(id));
}

function tenantSwitch() {
  const choices = tenantChoices();
  if (choices.length < 2) return null;
  const current = (choosesAmongAll() ? chosenTenant : me.tenant_id) ?? "";
  const options = choices.map(({ id, name }) => h("option", { value: id, selected: id === current }, name));
  const select = h("select", { "aria-label": "Current tenant" }, options);
  select.addEventListener("change", () => {
    if (select.value !== ANOTHER) return location.assign(inTenant(currentSection(), select.value));
    select.value = current;
    return askForTenant();
  });
  return select;
}

/** The service checks both ways, so that neither can lead to another site. */
function wayBack() {
  const { client_id, next } = CAME_FROM;
  // Until the factor is added, `next` only leads here again.
  const onward = me.restriction !== "MFA_ENROLLMENT_REQUIRED" && next && withQuery("/login/continue", { next });
  const target = onward || (client_id && withQuery("/oauth/return", { client_id }));
  return target ? h("a", { class: "button back", href: target }, icon("back"), "Back to the app") : null;
}

/** @param {Ui.Route[]} routes */
function menu(routes) {
  let lastGroup = "";
  return routes.filter(isAllowed).map(({ path, menu }) => {
    if (!menu || menu.shown?.() === false) return null;
    const heading = menu.group && menu.group !== lastGroup && h("p", "group", (lastGroup = menu.group));
    const current = path === currentSection() && "page";
    return [heading, h("a", { href: href(path), "aria-current": current }, icon(menu.icon), menu.label)];
  });
}

async function signOut() {
  await send("POST", "/auth/logout");
  await leave("/login?notice=signed_out");
}

/** @param {HTMLElement} person */
function footer(person) {
  const administers = isPlatform() || managedTenants().length > 0;
  return h(
    "div",
    "who",
    person,
    IS_CONSOLE && h("a", { href: "/account/" }, icon("person"), "Your account"),
    !IS_CONSOLE && administers && h("a", { href: "/admin/" }, icon("sliders"), "Admin console"),
    button([icon("leave"), "Sign out"], signOut, "entry"),
  );
}

/** @param {Ui.Route[]} routes */
function sidebar(routes) {
  const [switcher, links, person] = [h("div", "switch"), h("nav", { "aria-label": "Main" }), h("p")];
  const toggle = h("button", { class: "button toggle", type: "button" }, icon("menu"), "Menu");
  toggle.addEventListener("click", () => (toggle.ariaExpanded = String(toggle.ariaExpanded !== "true")));
  const draw = () => {
    toggle.ariaExpanded = "false";
    fill(switcher, tenantSwitch());
    fill(links, menu(routes));
    fill(person, h("strong", "", me.name ?? me.email), h("span", "muted", roleName(me.role)));
  };
  addEventListener("reframe", draw);
  draw();
  const logo = h("img", { src: "/assets/icon.svg", alt: "", width: 28, height: 28 });
  return h(
    "header",
    "sidebar",
    h("a", { class: "skip", href: "#main" }, "Skip to the content"),
    h("div", "top", h("a", { class: "brand", href: href("/") }, logo, BRAND), toggle),
    wayBack(),
    h("div", "drawer", switcher, links, footer(person)),
  );
}

/**
 * @param {unknown} error
 * @param {Ui.Child} [waysOn]
 */
function refuse(error, waysOn) {
  const signOutLink = h("p", "", h("a", { href: "/logout" }, "Sign out"));
  fill(
    main,
    header("You cannot continue yet"),
    h(
      "div",
      "card",
      errorState(error, () => location.reload()),
    ),
    waysOn,
    signOutLink,
  );
  document.body.append(main);
}

/**
 * @param {Ui.Route[]} routes
 * @param {() => Promise<Ui.Child>} [waysOn] what is still offered to a session that opens no tenant
 */
export async function start(routes, waysOn) {
  // A page that the Back button restores may belong to a session that has ended since.
  addEventListener("pageshow", (event) => event.persisted && location.reload());
  try {
    if (!(await openSession(IS_CONSOLE))) notify("That tenant is not available to you, so your usual view is shown.");
    await loadTenants(choosesAmongAll());
  } catch (error) {
    return refuse(error);
  }
  const owesFactor = me.restriction === "MFA_ENROLLMENT_REQUIRED";
  if (me.restriction === "PASSWORD_CHANGE_REQUIRED") return leave(andBack("/change-password"));
  if (owesFactor && location.pathname !== "/account/")
    return leave(withQuery(andBack("/account/"), { tenant: chosenTenant }));
  document.body.append(sidebar(routes), main);
  if (me.restriction && !owesFactor) {
    const refusal = new ApiError(403, { detail: me.restriction });
    return refuse(refusal, !refusal.needsSignIn && (await waysOn?.().catch(() => null)));
  }
  await startRouter(routes);
  if (!owesFactor) await (await import("./live.js")).watchSession();
}
