// The form that invites someone, from the list of users and the list of invitations.

import { get, send } from "../core/api.js";
import { can, canEverywhere, me } from "../core/session.js";
import { appointmentField, tenantField } from "../ui/choices.js";
import { askButton } from "../ui/parts.js";
import { EMAIL } from "./user-parts.js";

/** No client can have this id. */
const ANOTHER = "*";

/**
 * One page of the clients that people sign in to.
 * @param {string | null} tenant null for the platform's
 */
async function appsOf(tenant) {
  /** @type {Api.Page<Api.Client>} */
  const { items } = await get("/oauth/clients", { tenant_id: tenant, limit: 100 });
  return items.filter((client) => client.tenant_id === tenant && client.grant_types.includes("authorization_code"));
}

/**
 * A tenant may name a client of the platform but cannot list those, so an id can always be typed.
 * @returns {Promise<Ui.Field[]>}
 */
async function appFields() {
  const hint = "They land in that app once they have accepted and signed in.";
  const typed = { name: "client_id", label: "App's client ID" };
  if (!can("clients.manage")) return [{ ...typed, hint: `Optional. ${hint}` }];
  const shared = canEverywhere("clients.manage") ? appsOf(null) : [];
  /** @type {(tenant: string | null) => Promise<Ui.Option[]>} */
  const choices = async (tenant) => {
    const apps = (await Promise.all([shared, tenant ? appsOf(tenant) : []])).flat();
    const listed = apps.map(({ client_id, name }) => /** @type {Ui.Option} */ ([client_id, name]));
    return [["", "None"], ...listed, [ANOTHER, "Another app…"]];
  };
  const options = await choices(me.tenant_id);
  return [
    { name: "app", label: "App", type: "select", options, follows: ["tenant_id", choices], hint },
    { ...typed, required: true, when: ({ app }) => app === ANOTHER },
  ];
}

/** @returns {Promise<Ui.Question>} */
async function invite() {
  const [role, apps] = await Promise.all([appointmentField(), appFields()]);
  return {
    title: "Invite a user",
    text: "They get a link by e-mail. Someone who is new here chooses their own password.",
    fields: [EMAIL, tenantField(), role, ...apps],
    verb: "Send invitation",
    send: ({ app, ...values }) => send("POST", "/invitations", { client_id: app, ...values }),
    done: "The invitation is on its way.",
  };
}

export function inviteButton() {
  return askButton("Invite", invite, "primary");
}
