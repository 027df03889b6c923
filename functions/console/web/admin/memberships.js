// A user's roles: one in each of their tenants, and perhaps one on the platform.

import { actIn, leave, send } from "../core/api.js";
import { h } from "../core/dom.js";
import { href, inTenant } from "../core/router.js";
import { isPlatform, loadMe, managedTenants, me, tenants, typesTenants } from "../core/session.js";
import { appointmentField, roleField, typedTenantField } from "../ui/choices.js";
import { table } from "../ui/list.js";
import { actButton, askButton, badge, dangerButton, emptyState, roleName, section } from "../ui/parts.js";
import { hasPlatformRole, ownsWithMe } from "./user-parts.js";
import { vouchingNote } from "./vouching.js";

const MEMBER_LEVEL = 10;

/** @typedef {Api.Membership & {platform?: boolean}} Held */

/**
 * @param {Api.User} user
 * @param {Ui.Values} grant
 */
function grantRole(user, grant) {
  return send("POST", "/rbac/grant", { user_id: user.id, ...grant });
}

/**
 * The link is the way into a tenant for someone whose selector does not list it.
 * @param {Held} held
 */
function tenantCell({ tenant_id, tenant_name, accepted, disabled, platform }) {
  const linked = typesTenants() && !platform;
  const name = linked ? h("a", { href: href("/users", { tenant: tenant_id }) }, tenant_name) : tenant_name;
  return [name, !accepted && [" ", badge("Not accepted", "warn")], disabled && [" ", badge("Disabled", "bad")]];
}

/**
 * The console was drawn for a role that the person no longer has.
 * @param {string} tenant
 */
async function startOver(tenant) {
  actIn(null);
  await loadMe();
  const managed = managedTenants().map(({ id }) => id);
  return leave(managed.length === 0 ? "/account/" : inTenant("/", managed.includes(tenant) ? tenant : ""));
}

/**
 * @param {Api.User} user the owner who is signed in
 * @param {Held} held
 */
function stepDownButton(user, { tenant_id, tenant_name }) {
  return askButton(
    "Step down",
    async () => ({
      title: `Step down as owner of ${tenant_name}?`,
      text: "It needs another owner first, and only an owner can give you the role back.",
      fields: [{ ...(await roleField(tenant_id)), label: "Your new role" }],
      verb: "Step down",
      danger: true,
      send: (values) => grantRole(user, { ...values, tenant_id }).then(() => startOver(tenant_id)),
    }),
    "danger",
  );
}

/**
 * @param {Api.User} user
 * @param {Held} held
 */
function actions(user, held) {
  if (user.id === me.id) return stepDownButton(user, held);
  const { tenant_id, tenant_name, role, platform } = held;
  const revoke =
    (platform || held.level > MEMBER_LEVEL) &&
    dangerButton("Revoke role", {
      title: `Revoke the role ${roleName(role)}?`,
      text: platform
        ? `${user.email} keeps only their roles in tenants.`
        : `${user.email} stays in ${tenant_name} as a plain user.`,
      send: () => send("POST", "/rbac/revoke", { user_id: user.id, role, tenant_id }),
      done: "The role is revoked.",
    });
  if (platform) return revoke;
  const enable = () => send("PATCH", `/users/${user.id}`, { status: "active", tenant_id });
  return [
    // A disabled account has this button in its profile.
    held.disabled &&
      user.status === "active" &&
      !ownsWithMe(user) &&
      actButton("Enable", enable, "The member is enabled."),
    askButton("Change role", async () => ({
      title: `Role in ${tenant_name}`,
      text: vouchingNote(user, "Giving it a platform role, such as Admin,"),
      fields: [await appointmentField(tenant_id, role)],
      verb: "Save",
      send: (values) => grantRole(user, { ...values, tenant_id }),
      done: "The role is changed.",
    })),
    revoke,
    dangerButton("Remove", {
      title: `Remove ${user.email} from ${tenant_name}?`,
      text: "They lose all access to this tenant. Their account stays.",
      send: () => send("DELETE", `/tenants/${tenant_id}/users/${user.id}`),
      done: "The member is removed.",
      next: isPlatform() ? undefined : () => "/users",
    }),
  ];
}

/**
 * @param {Api.User} user
 * @param {boolean} manages
 */
export function memberships(user, manages) {
  const others = tenants.filter(({ id }) => !user.memberships.some((held) => held.tenant_id === id));
  const add =
    manages &&
    isPlatform() &&
    (others.length > 0 || typesTenants()) &&
    askButton("Add to tenant", async () => ({
      title: `Add ${user.email} to a tenant`,
      text: vouchingNote(user, "Giving it another tenant or a platform role"),
      fields: [
        typesTenants()
          ? typedTenantField()
          : { name: "tenant_id", label: "Tenant", type: "select", options: others.map(({ id, name }) => [id, name]) },
        await roleField(others[0]?.id),
      ],
      verb: "Add",
      send: (values) => grantRole(user, values),
      done: "The role is granted.",
    }));
  const everywhere = { tenant_id: me.tenant_id ?? "", tenant_name: "All tenants", accepted: true, disabled: false };
  const platform = { ...everywhere, role: user.role, level: user.level, platform: true };
  const mayPlace = (/** @type {Held} */ held) => manages || held.tenant_id === me.tenant_id;
  const rows = hasPlatformRole(user) ? [platform, ...user.memberships] : user.memberships;
  return section(
    "Roles",
    { actions: add },
    rows.length === 0
      ? emptyState("This user belongs to no tenant.")
      : table(
          {
            label: "Roles",
            columns: [
              ["Tenant", tenantCell],
              ["Role", (held) => roleName(held.role)],
              ["Level", (held) => held.level],
            ],
            actions: manages || ownsWithMe(user) ? (held) => mayPlace(held) && actions(user, held) : undefined,
          },
          rows,
        ),
  );
}
