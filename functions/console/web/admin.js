// The admin console's views, and the right that each needs.

import { can, canEverywhere } from "./core/session.js";
import { start } from "./core/shell.js";

/** @param {string[]} rights */
const needs =
  (...rights) =>
  () =>
    rights.every(can);
/** @param {string} right */
const onPlatform = (right) => () => canEverywhere(right);
const [people, access, watch, platform] = ["Directory", "Access", "Security", "Platform"];

start([
  {
    path: "/",
    view: () => import("./admin/overview.js"),
    allowed: needs("audit.read"),
    menu: { label: "Overview", icon: "chart" },
  },
  {
    path: "/users",
    view: () => import("./admin/users.js"),
    allowed: needs("users.read"),
    menu: { label: "Users", icon: "people", group: people },
  },
  { path: "/users/import", view: () => import("./admin/import.js"), allowed: needs("users.manage") },
  { path: "/users/:id", view: () => import("./admin/user.js"), allowed: needs("users.read") },
  {
    path: "/invitations",
    view: () => import("./admin/invitations.js"),
    allowed: needs("users.manage"),
    menu: { label: "Invitations", icon: "mail", group: people },
  },
  {
    path: "/tenants",
    view: () => import("./admin/tenants.js"),
    allowed: onPlatform("tenants.manage"),
    menu: { label: "Tenants", icon: "building", group: people },
  },
  { path: "/tenants/:id", view: () => import("./admin/tenant.js"), allowed: onPlatform("tenants.manage") },
  {
    path: "/settings",
    view: () => import("./admin/tenant.js"),
    allowed: () => !canEverywhere("tenants.manage") && can("settings.manage") && can("users.read"),
    menu: { label: "Tenant settings", icon: "building", group: people },
  },
  {
    path: "/roles",
    view: () => import("./admin/roles.js"),
    allowed: needs("roles.read"),
    menu: { label: "Roles", icon: "shield", group: people },
  },
  {
    path: "/sso",
    view: () => import("./admin/sso.js"),
    allowed: needs("sso.manage"),
    menu: { label: "Single sign-on", icon: "enter", group: access },
  },
  {
    path: "/clients",
    view: () => import("./admin/clients.js"),
    allowed: needs("clients.manage"),
    menu: { label: "OAuth clients", icon: "apps", group: access },
  },
  { path: "/clients/:id", view: () => import("./admin/client.js"), allowed: needs("clients.manage") },
  {
    path: "/keys",
    view: () => import("./admin/keys.js"),
    allowed: needs("keys.manage"),
    menu: { label: "Keys", icon: "key", group: access },
  },
  {
    path: "/devices",
    view: () => import("./admin/devices.js"),
    allowed: needs("devices.manage"),
    menu: { label: "Devices", icon: "laptop", group: access },
  },
  {
    path: "/audit",
    view: () => import("./admin/audit.js"),
    allowed: needs("audit.read"),
    menu: { label: "Audit log", icon: "log", group: watch },
  },
  {
    path: "/webhooks",
    view: () => import("./admin/webhooks.js"),
    allowed: needs("webhooks.manage", "audit.read"),
    menu: { label: "Webhooks", icon: "send", group: watch },
  },
  { path: "/webhooks/:id", view: () => import("./admin/webhook.js"), allowed: needs("webhooks.manage", "audit.read") },
  {
    path: "/ip-blocks",
    view: () => import("./admin/ip-blocks.js"),
    allowed: onPlatform("network.manage"),
    menu: { label: "IP blocks", icon: "block", group: watch },
  },
  {
    path: "/shared-roles",
    view: () => import("./admin/shared-roles.js"),
    allowed: onPlatform("roles.read"),
    menu: { label: "Shared roles", icon: "shield", group: platform },
  },
  {
    path: "/platform",
    view: () => import("./admin/settings.js"),
    allowed: onPlatform("settings.manage"),
    menu: { label: "Settings", icon: "sliders", group: platform },
  },
]);
