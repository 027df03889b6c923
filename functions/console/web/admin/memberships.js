// A user's roles: one in each of their tenants, and perhaps one on the platform.

import { send } from "../core/api.js";
import { h } from "../core/dom.js";
import { href } from "../core/router.js";
import { isPlatform, me, mustNameTenants, tenants } from "../core/session.js";
import { roleField, typedTenantField } from "../ui/choices.js";
import { table } from "../ui/list.js";
import { actButton, askButton, badge, dangerButton, emptyState, roleName, section } from "../ui/parts.js";
import { hasPlatformRole } from "./user-parts.js";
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
 * The link is the way into a tenant for someone who cannot list them.
 * @param {Held} held
 */
function tenantCell({ tenant_id, tenant_name, accepted, disabled, platform }) {
  const linked = mustNameTenants() && !platform;
  const name = linked ? h("a", { href: href("/users", { tenant: tenant_id }) }, tenant_name) : tenant_name;
  return [name, !accepted && [" ", badge("Not accepted", "warn")], disabled && [" ", badge("Disabled", "bad")]];
}

/**
 * @param {Api.User} user
 * @param {Held} held
 */
function actions(user, held) {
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
    held.disabled && user.status === "active" && actButton("Enable", enable, "The member is enabled."),
    askButton("Change role", async () => ({
      title: `Role in ${tenant_name}`,
      text: vouchingNote(user, "Giving it a platform role, such as Admin,"),
      fields: [await roleField(tenant_id, role)],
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
    (others.length > 0 || mustNameTenants()) &&
    askButton("Add to tenant", async () => ({
      title: `Add ${user.email} to a tenant`,
      text: vouchingNote(user, "Giving it another tenant or a platform role"),
      fields: [
        mustNameTenants()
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
            actions: manages ? (held) => actions(user, held) : undefined,
          },
          rows,
        ),
  );
}
