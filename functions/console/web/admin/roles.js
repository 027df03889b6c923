import { can, me, tenantName } from "../core/session.js";
import { askButton, header } from "../ui/parts.js";
import { roleForm, roleList } from "./role-parts.js";

export default function roles() {
  const path = `/tenants/${me.tenant_id}/roles`;
  return [
    header(
      "Roles",
      `What a member of ${tenantName(me.tenant_id)} can be.`,
      can("roles.manage") && askButton("Create role", () => roleForm(path, false), "primary"),
    ),
    roleList(path, false),
  ];
}
