import { send } from "../core/api.js";
import { h } from "../core/dom.js";
import { href } from "../core/router.js";
import { scope } from "../core/session.js";
import { list, tenantColumn } from "../ui/list.js";
import { askButton, badge, header, time, twoLines } from "../ui/parts.js";
import { GRANTS, clientFields, clientSecret } from "./client-form.js";

export default function clients() {
  const register = askButton(
    "Register client",
    async () => ({
      title: "Register a client",
      fields: await clientFields(),
      verb: "Register",
      send: (values) => send("POST", "/oauth/clients", { ...scope(), ...values }),
      secret: clientSecret,
      next: (client) => `/clients/${client.client_id}`,
    }),
    "primary",
  );
  return [
    header("OAuth clients", "Apps that sign people in with OpenID Connect, or get tokens of their own.", register),
    h(
      "div",
      "card",
      list(
        /** @type {Ui.List<Api.Client>} */ ({
          label: "OAuth clients",
          path: "/oauth/clients",
          query: scope(),
          empty: "No clients yet.",
          columns: [
            [
              "Name",
              ({ client_id, name }) =>
                twoLines(h("a", { href: href(`/clients/${client_id}`) }, name), h("code", "", client_id)),
            ],
            ["Kind", (client) => badge(client.token_endpoint_auth_method === "none" ? "Public" : "Confidential")],
            ["Grants", (client) => client.grant_types.map((grant) => GRANTS.get(grant)).join(", ")],
            tenantColumn(),
            ["Registered", (client) => time(client.created_at)],
          ],
        }),
      ),
    ),
  ];
}
