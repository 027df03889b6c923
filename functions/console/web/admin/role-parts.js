// The list and the form that a tenant's roles and the platform's share.

import { send } from "../core/api.js";
import { h } from "../core/dom.js";
import { can, me } from "../core/session.js";
import { list } from "../ui/list.js";
import { askButton, badge, chips, count, dangerButton, roleName, twoLines } from "../ui/parts.js";

const HIGHEST_TENANT_LEVEL = 59;
const SHOWN_PERMISSIONS = 4;

/** @param {string[]} ticked */
function withPlatformPermission(ticked) {
  if (!ticked.some((name) => name.startsWith("platform."))) throw new Error("needs a platform permission");
  return ticked;
}

/**
 * Aegis's own permissions are ticked, from among those that the person holds. Other services' are typed.
 * @param {string} path
 * @param {boolean} platform whether it is a platform role, which gets its `tenant.` permissions unasked
 * @param {Api.Role} [role]
 * @returns {Ui.Question}
 */
export function roleForm(path, platform, role) {
  const offered = me.permissions.filter((name) => (platform ? /^(platform|own)\./ : /^(tenant|own)\./).test(name));
  const all = role?.permissions ?? ["own.read", "own.write"].filter((name) => offered.includes(name));
  const held = all.filter((name) => !platform || !/^tenant\.[^:]+$/.test(name));
  const highest = platform ? me.level - 1 : Math.min(HIGHEST_TENANT_LEVEL, me.level - 1);
  const levels = `From 1 to ${highest}. A role manages only those below it; a plain user is 10.`;
  return {
    title: role ? `Edit ${roleName(role.name)}` : `Create a ${platform ? "platform " : ""}role`,
    text: platform && "It takes the place of its holder's role in every tenant.",
    fields: [
      { name: "name", label: "Name", value: role?.name, required: true, placeholder: "support_agent" },
      { name: "level", label: "Level", type: "number", value: role?.level, required: true, hint: levels },
      {
        name: "ticked",
        label: "Permissions here",
        type: "checks",
        options: offered.map((name) => [name, name]),
        value: held,
        convert: platform ? withPlatformPermission : undefined,
      },
      {
        name: "permissions",
        label: "Permissions in your services",
        type: "words",
        value: held.filter((permission) => !offered.includes(permission)),
        hint: "Such as report:read or invoice:*, with spaces between them.",
      },
    ],
    verb: role ? "Save" : "Create",
    send({ name, level, ticked, permissions }) {
      const body = { name, level, permissions: [...ticked, ...permissions] };
      return role ? send("PATCH", `${path}/${role.id}`, body) : send("POST", path, body);
    },
    done: "The role is saved.",
  };
}

/** @param {Api.Role} role */
function permissionsOf({ permissions }) {
  if (permissions.length <= SHOWN_PERMISSIONS) return chips(permissions);
  return h("details", "", h("summary", "", count(permissions.length, "permission")), chips(permissions));
}

/** @param {Api.Role} role */
function kindOf({ built_in, shared, platform }) {
  if (built_in) return badge("Built in");
  if (platform) return badge("Platform", "warn");
  return shared ? badge("Shared") : badge("Custom", "good");
}

/** @param {Api.Role} role */
function lossOf({ shared, platform }) {
  if (platform) return "Whoever holds it keeps only their roles in tenants.";
  return `Whoever holds it is left with no rights in ${shared ? "that" : "this"} tenant until they get another role.`;
}

/**
 * @param {string} path
 * @param {boolean} shared whether the platform's roles are changed here, or else the tenant's own
 */
export function roleList(path, shared) {
  /** @type {Ui.List<Api.Role>} */
  const shape = {
    label: "Roles",
    path,
    empty: "No roles yet.",
    columns: [
      ["Role", (role) => twoLines(roleName(role.name), h("code", "", role.name))],
      ["Level", (role) => role.level],
      ["Kind", kindOf],
      ["Permissions", permissionsOf],
    ],
    actions: (role) =>
      can("roles.manage") &&
      !role.built_in &&
      role.shared === shared &&
      role.level < me.level && [
        askButton("Edit", () => roleForm(path, role.platform, role)),
        dangerButton("Delete", {
          title: `Delete ${roleName(role.name)}?`,
          text: lossOf(role),
          send: () => send("DELETE", `${path}/${role.id}`),
          done: "The role is deleted.",
        }),
      ],
  };
  return h("div", "card", list(shape));
}
