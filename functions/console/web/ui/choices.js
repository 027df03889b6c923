// Fields that several forms share.

import { get } from "../core/api.js";
import { can, isOwner, isPlatform, me, mixesTenants, tenants, typesTenants } from "../core/session.js";
import { roleName } from "./parts.js";

const DAY_MS = 86_400_000;

/**
 * @param {Ui.Option[]} options days, or "" for never
 * @param {string} value
 * @returns {Ui.Field}
 */
export function expiryField(options, value) {
  const convert = (/** @type {string} */ days) => new Date(Date.now() + Number(days) * DAY_MS).toISOString();
  return { name: "expires_at", label: "Expires", type: "select", options, value, convert };
}

/**
 * For someone who cannot list the tenants, or has more than a page of them.
 * @returns {Ui.Field}
 */
export function typedTenantField() {
  return { name: "tenant_id", label: "Tenant ID", required: true, suggestions: tenants.map(({ id, name }) => [id, name]) };
}

/**
 * Only someone who is looking at all tenants has to choose one.
 * @param {string} [none] the label for choosing no tenant, where that is possible
 * @returns {Ui.Field | false}
 */
export function tenantField(none) {
  if (!mixesTenants()) return false;
  const value = none ? "" : me.tenant_id;
  if (typesTenants()) {
    return { ...typedTenantField(), value, required: !none, hint: none && `Leave it empty for ${none.toLowerCase()}.` };
  }
  const options = tenants.map(({ id, name }) => /** @type {Ui.Option} */ ([id, name]));
  if (none) options.unshift(["", none]);
  return { name: "tenant_id", label: "Tenant", type: "select", options, value };
}

/**
 * The roles below the person's own.
 * @param {string | null} tenant
 * @returns {Promise<Ui.Option[]>}
 */
export async function roleOptions(tenant, withPlatformRoles = isPlatform()) {
  /** @type {(Pick<Api.Role, "name" | "level"> & Partial<Api.Role>)[]} */
  const roles = can("roles.read")
    ? (await get(`/tenants/${encodeURIComponent(tenant || "default")}/roles`)).items
    : [
        { name: "user", level: 10 },
        { name: "readonly", level: 5 },
      ];
  return roles
    .filter(({ level, platform }) => level < me.level && (withPlatformRoles || !platform))
    .sort((a, b) => b.level - a.level)
    .map(({ name, shared, platform }) => [name, roleName(name) + (shared && platform ? " (platform role)" : "")]);
}

/** @returns {Promise<Ui.Field>} */
export async function roleField(tenant = me.tenant_id, value = "user") {
  const options = await roleOptions(tenant);
  // Without its present value the field would quietly fall to the first, and highest, role.
  if (!options.some(([name]) => name === value)) options.push([value, roleName(value)]);
  return { name: "role", label: "Role", type: "select", value, options, follows: ["tenant_id", roleOptions] };
}

/**
 * For a grant or an invitation, by which an owner can also make another owner.
 * @returns {Promise<Ui.Field>}
 */
export async function appointmentField(tenant = me.tenant_id, value = "user") {
  const field = await roleField(tenant, value);
  if (!isOwner()) return field;
  const lower = field.options?.filter(([name]) => name !== me.role) ?? [];
  const hint = "Another owner has all your rights, and can remove you.";
  return { ...field, options: [[me.role, roleName(me.role)], ...lower], hint };
}
