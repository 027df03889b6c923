import { send } from "../core/api.js";
import { h } from "../core/dom.js";
import { href } from "../core/router.js";
import { list } from "../ui/list.js";
import { askButton, header, time, twoLines } from "../ui/parts.js";
import { mfaRule, saveTenant, tenantFields, tenantStatus } from "./tenant.js";

/** @type {Ui.Field} */
const CHOSEN_ID = {
  name: "id",
  label: "Tenant ID",
  hint: "Letters, digits, _ and -. Leave it empty to have one made. It can never be changed or used again.",
};

export default function tenantList() {
  const create = askButton(
    "Create tenant",
    () => ({
      title: "Create a tenant",
      fields: [...tenantFields(), CHOSEN_ID],
      verb: "Create",
      send: (values) => saveTenant(send("POST", "/tenants", values)),
      next: (tenant) => `/tenants/${tenant.id}`,
    }),
    "primary",
  );
  return [
    header("Tenants", "Each has its own members, roles, single sign-on and audit log.", create),
    h(
      "div",
      "card",
      list(
        /** @type {Ui.List<Api.Tenant>} */ ({
          label: "Tenants",
          path: "/tenants",
          empty: "No tenants yet.",
          columns: [
            ["Name", ({ id, name }) => twoLines(h("a", { href: href(`/tenants/${id}`) }, name), h("code", "", id))],
            ["Status", tenantStatus],
            ["Two-step", mfaRule],
            ["Created", (tenant) => time(tenant.created_at)],
          ],
        }),
      ),
    ),
  ];
}
