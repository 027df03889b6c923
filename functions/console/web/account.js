// The account page's views. Someone who owes a second factor gets only the view that adds one.

import { me } from "./core/session.js";
import { start } from "./core/shell.js";

const allowed = () => !me.restriction;

/** A deployment with one tenant never sees tenants. */
const hasTenants = () => me.tenant_self_service || me.tenants.some(({ id, accepted }) => id !== "default" || !accepted);

/** Someone whom no tenant lets in can still say yes to one that asks, or make their own. */
async function waysOn() {
  const [{ confinementNote }, { ownTenants }] = await Promise.all([
    import("./account/confinement.js"),
    import("./account/tenants.js"),
  ]);
  return [confinementNote(), (me.tenants.length > 0 || me.tenant_self_service) && (await ownTenants())];
}

/** @type {Ui.Route[]} */
const routes = [
  { path: "/", view: () => import("./account/security.js"), menu: { label: "Sign-in and security", icon: "shield" } },
  {
    path: "/tenants",
    view: () => import("./account/tenants.js"),
    allowed,
    menu: { label: "Tenants", icon: "building", shown: hasTenants },
  },
  {
    path: "/sessions",
    view: () => import("./account/sessions.js"),
    allowed,
    menu: { label: "Sessions", icon: "laptop" },
  },
  {
    path: "/connections",
    view: () => import("./account/connections.js"),
    allowed,
    menu: { label: "Connections", icon: "apps" },
  },
  { path: "/keys", view: () => import("./account/keys.js"), allowed, menu: { label: "API keys", icon: "key" } },
];

start(routes, waysOn);
