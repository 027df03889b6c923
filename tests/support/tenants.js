// Tenants with an owner, and the accounts that those make.

import { PASSWORD } from "./aegis.js";

export async function newTenant(aegis, name) {
  const tenant = await aegis.admin("POST", "/tenants", { name });
  const owner = await aegis.user(`owner-${tenant.id}@example.com`, { tenant_id: tenant.id, role: "tenant_owner" });
  return { ...tenant, owner };
}

/** An account for an address that nobody has proved. The tenant knows its password, PASSWORD. */
export async function heldAccount(aegis, { owner: { token } }, email) {
  const { id } = await aegis.call("POST", "/users", { token, body: { email, password: PASSWORD } });
  return aegis.call("PATCH", `/users/${id}`, { token, body: { must_change_password: false } });
}
