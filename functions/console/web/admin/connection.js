// What SAML and OpenID Connect connections share: how far the provider's word counts, and the test sign-in.

import { withQuery } from "../core/api.js";
import { h } from "../core/dom.js";
import { me } from "../core/session.js";
import { roleField } from "../ui/choices.js";
import { roleName } from "../ui/parts.js";

/** An empty choice would be sent as null, which keeps the stored separator. */
const NO_SEPARATOR = "none";
/** @type {Ui.Option[]} */
const SEPARATORS = [
  [NO_SEPARATOR, "None: each value is one group"],
  [",", "Comma"],
  [";", "Semicolon"],
  ["|", "Vertical bar"],
  [" ", "Space"],
];

/**
 * @param {string} separator which may be any mark, if it was set through the API
 * @returns {Ui.Field}
 */
function separatorField(separator) {
  const value = separator || NO_SEPARATOR;
  return {
    name: "group_separator",
    label: "Separator between groups",
    type: "select",
    value,
    options: SEPARATORS.some(([mark]) => mark === value) ? SEPARATORS : [...SEPARATORS, [value, value]],
    hint: "Only for a provider that sends all groups in one value. Part of a group's name can then give a role.",
    convert: (chosen) => (chosen === NO_SEPARATOR ? "" : chosen),
  };
}

/** @param {string[]} lines */
function parseMapping(lines) {
  return Object.fromEntries(
    lines.map((line) => {
      // The last sign divides them, because a directory's group names have their own: CN=Admins,OU=Groups.
      const rule = /^(.+?)\s*=\s*([\w-]+)$/.exec(line);
      if (!rule) throw new Error(`“${line}” is not like group = role.`);
      return [rule[1], rule[2]];
    }),
  );
}

/**
 * @param {Partial<Api.Connection>} connection
 * @returns {Promise<Ui.Field[]>}
 */
export async function connectionFields({
  role_mapping = {},
  group_separator = "",
  ignore_group_case = false,
  allowed_domains,
  create_users = true,
  trust_email = true,
  ...connection
}) {
  const role = await roleField(connection.tenant_id ?? me.tenant_id, connection.default_role ?? "user");
  /** @type {Ui.Field[]} */
  const advanced = [
    { ...role, name: "default_role", label: "Role when no group matches" },
    {
      name: "role_mapping",
      label: "Roles by group",
      type: "lines",
      value: Object.entries(role_mapping).map(([group, role]) => `${group} = ${role}`),
      placeholder: "IT admins = tenant_admin",
      hint: "One rule a line. The highest role that matches applies, at every sign-in.",
      convert: parseMapping,
    },
    separatorField(group_separator),
    { name: "ignore_group_case", label: "Match groups in any letter case", type: "checkbox", value: ignore_group_case },
    {
      name: "allowed_domains",
      label: "Allowed domains",
      type: "words",
      value: allowed_domains,
      hint: "Leave it empty to allow any.",
    },
    { name: "create_users", label: "Create an account for someone new", type: "checkbox", value: create_users },
    {
      name: "trust_email",
      label: "Link to an existing account by verified address",
      type: "checkbox",
      value: trust_email,
    },
  ];
  // The options are the roles below the person's own.
  if (connection.ceiling && role.options?.some(([name]) => name === connection.ceiling)) {
    advanced.push({
      name: "raise_ceiling",
      label: `Let it sign in people up to my own role, ${roleName(me.role)}`,
      type: "checkbox",
      hint: `Its ceiling is ${roleName(connection.ceiling)}. Raise it only if you trust whoever runs the provider.`,
    });
  }
  const hint = "The test sign-in works while this is off.";
  return [
    { name: "enabled", label: "Offer it on the sign-in page", type: "checkbox", value: connection.enabled, hint },
    ...advanced.map((field) => ({ ...field, advanced: true })),
  ];
}

/** @param {Api.Connection} connection */
export function testLink({ login_url }) {
  return h("a", { class: "button", href: withQuery(login_url, { test: true }) }, "Test sign-in");
}
