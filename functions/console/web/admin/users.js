import { send } from "../core/api.js";
import { h } from "../core/dom.js";
import { href } from "../core/router.js";
import { can, mixesTenants, scope } from "../core/session.js";
import { roleField, tenantField } from "../ui/choices.js";
import { FORMAT, download } from "../ui/download.js";
import { list } from "../ui/list.js";
import { askButton, header, muted, onOff, roleName, time, twoLines } from "../ui/parts.js";
import { inviteButton } from "./invite.js";
import { EMAIL, TEMPORARY_PASSWORD, statusBadge, withTemporaryPassword } from "./user-parts.js";

/** @returns {Promise<Ui.Question>} */
async function create() {
  const username = { name: "username", label: "User name", advanced: true };
  return {
    title: "Create a user",
    fields: [
      EMAIL,
      { name: "name", label: "Full name" },
      tenantField(),
      await roleField(),
      TEMPORARY_PASSWORD,
      username,
    ],
    verb: "Create",
    ...withTemporaryPassword((values) => send("POST", "/users", values)),
    next: (user) => `/users/${user.id}`,
  };
}

/** @returns {Ui.Question} */
function exportUsers() {
  const hint = "With these, people keep their passwords elsewhere. Guard the file as you would the database.";
  return {
    title: "Export users",
    text: "The export is recorded in the audit log.",
    fields: [
      FORMAT,
      can("secrets.export") && {
        name: "secrets",
        label: "Include password hashes and TOTP secrets",
        type: "checkbox",
        hint,
      },
    ],
    verb: "Export",
    send: (values) => download("users", "/users/export", { ...scope(), ...values }),
    done: "The export is ready.",
  };
}

/** @param {Api.User} user */
function tenantsOf({ memberships: [first, ...others] }) {
  return first ? [first.tenant_name, others.length > 0 && muted(` +${others.length}`)] : muted("None");
}

export default function users() {
  return [
    header(
      "Users",
      "Everyone who can sign in.",
      askButton("Export", exportUsers),
      can("users.manage") && [
        h("a", { class: "button", href: href("/users/import") }, "Import"),
        askButton("Create user", create),
        inviteButton(),
      ],
    ),
    h(
      "div",
      "card",
      list(
        /** @type {Ui.List<Api.User>} */ ({
          label: "Users",
          path: "/users",
          query: scope(),
          filters: [{ name: "q", label: "Search", type: "search", placeholder: "The start of an e-mail address" }],
          empty: "Nobody is here yet.",
          columns: [
            ["User", (user) => twoLines(h("a", { href: href(`/users/${user.id}`) }, user.email), user.name)],
            ["Role", (user) => roleName(user.role)],
            mixesTenants() && ["Tenant", tenantsOf],
            ["Status", statusBadge],
            ["Two-step", (user) => onOff(user.mfa_enabled)],
            ["Last sign-in", (user) => time(user.last_login_at)],
          ],
        }),
      ),
    ),
  ];
}
