import { get, leave, send } from "../core/api.js";
import { h } from "../core/dom.js";
import { href, reframe } from "../core/router.js";
import { can, canEverywhere, chosenTenant, isPlatform, loadMe, loadTenants, me } from "../core/session.js";
import {
  actButton, askButton, badge, copyable, dangerButton, facts, header, redrawn, section, time,
} from "../ui/parts.js";
import { attributesField, jsonBlock, mergePatch, whoseAttributes } from "./attributes.js";

/** @param {Api.Tenant} tenant */
export function tenantStatus({ status }) {
  return status === "active" ? badge("Active", "good") : badge("Suspended", "bad");
}

/** @param {Api.Tenant} tenant */
export function mfaRule({ require_mfa }) {
  return require_mfa ? badge("Required", "good") : badge("Optional");
}

/**
 * @param {Api.Tenant} [tenant]
 * @returns {Ui.Field[]}
 */
export function tenantFields(tenant) {
  const hint = "Members without it must set it up before they can do anything else.";
  return [
    { name: "name", label: "Name", value: tenant?.name, required: true },
    { name: "require_mfa", label: "Require two-step verification", type: "checkbox", value: tenant?.require_mfa, hint },
  ];
}

/**
 * Brings the frame up to date after a change. Requiring a second factor may restrict this very session.
 * @param {Promise<Api.Tenant>} change
 */
export async function saveTenant(change) {
  const tenant = await change;
  if ((await loadMe()).restriction) await leave(location.href);
  await loadTenants(isPlatform());
  reframe();
  return tenant;
}

/** @param {Api.Tenant} tenant */
function platformActions({ id, name, status }) {
  const setStatus = (/** @type {string} */ status) => send("PATCH", `/tenants/${id}`, { status });
  return [
    can("settings.manage") &&
      (status === "suspended"
        ? actButton("Resume", () => setStatus("active"), "The tenant is active.")
        : dangerButton("Suspend", {
            title: `Suspend ${name}?`,
            text: "Its members, keys and devices lose access to it until you resume it.",
            send: () => setStatus("suspended"),
            done: "The tenant is suspended.",
          })),
    dangerButton("Delete", {
      title: `Delete ${name}?`,
      text: "The tenant and its roles are removed. Its members keep their accounts. This cannot be undone.",
      async send() {
        const deleted = await send("DELETE", `/tenants/${id}`);
        return id === chosenTenant ? leave("/admin/tenants?tenant=") : saveTenant(deleted);
      },
      done: "The tenant is deleted.",
      next: () => "/tenants",
    }),
  ];
}

/** @param {Api.Tenant} tenant */
function attributesSection({ id, name, attributes }) {
  const edit = askButton("Edit attributes", () => ({
    title: `Attributes of ${name}`,
    fields: [attributesField(attributes)],
    verb: "Save",
    send: (values) => send("PATCH", `/tenants/${id}`, { attributes: mergePatch(attributes, values.attributes) }),
    done: "The attributes are saved.",
  }));
  const about = { text: whoseAttributes(), actions: can("settings.manage") && edit };
  return section("Tenant attributes", about, h("div", "padded", jsonBlock(attributes)));
}

/**
 * Reading one tenant takes `users.read`, which someone who may list them all can lack.
 * @param {string | null} id
 */
async function readTenant(id) {
  /** @type {Api.Tenant[]} */
  const listed = can("users.read") ? [] : (await get("/tenants", { limit: 200 })).items;
  return listed.find((tenant) => tenant.id === id) ?? get(`/tenants/${id}`);
}

/** @param {string} named empty for the person's own tenant */
export default async function tenantView(named) {
  const id = named || me.tenant_id;
  const removable = canEverywhere("tenants.manage") && id !== "default";
  const link = (/** @type {string} */ label, /** @type {string} */ path) =>
    h("a", { class: "button", href: href(path, { tenant: id }) }, label);
  return redrawn(
    () => readTenant(id),
    (/** @type {Api.Tenant} */ tenant) => {
      const edit = askButton("Edit", () => ({
        title: "Edit tenant",
        fields: tenantFields(tenant),
        verb: "Save",
        send: (values) => saveTenant(send("PATCH", `/tenants/${id}`, values)),
        done: "The tenant is saved.",
      }));
      return [
        named
          ? header(
              tenant.name,
              [h("a", { href: href("/tenants") }, "Tenants"), ` / ${tenant.name}`],
              can("users.read") && link("Members", "/users"),
              can("roles.read") && link("Roles", "/roles"),
            )
          : header("Tenant settings", tenant.name),
        section(
          "Settings",
          { actions: [can("settings.manage") && edit, removable && platformActions(tenant)] },
          facts([
            ["Status", tenantStatus(tenant)],
            ["Two-step verification", mfaRule(tenant)],
            ["Created", time(tenant.created_at)],
            ["Tenant ID", copyable("tenant ID", tenant.id)],
            ["Sign-in page", copyable("sign-in address", `${location.origin}/login?tenant_id=${id}`)],
          ]),
        ),
        attributesSection(tenant),
      ];
    },
  );
}
