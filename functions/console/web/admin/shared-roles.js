import { canEverywhere } from "../core/session.js";
import { askButton, header } from "../ui/parts.js";
import { roleForm, roleList } from "./role-parts.js";

const PATH = "/roles";

export default function sharedRoles() {
  return [
    header(
      "Shared roles",
      "Any tenant can give a shared role to its members. A platform role counts in all tenants at once.",
      canEverywhere("roles.manage") && [
        askButton("Create platform role", () => roleForm(PATH, true)),
        askButton("Create shared role", () => roleForm(PATH, false), "primary"),
      ],
    ),
    roleList(PATH, true),
  ];
}
