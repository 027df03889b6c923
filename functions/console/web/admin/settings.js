// The platform's settings that are data: declared claims, MCP resources and hooks.

import { get, send } from "../core/api.js";
import { h } from "../core/dom.js";
import { isSuperAdmin } from "../core/session.js";
import { askButton, chips, emptyState, header, redrawn, section } from "../ui/parts.js";
import { claimTable, claimsField } from "./claims.js";
import { hookSections } from "./hooks.js";

/**
 * @param {string} title
 * @param {Ui.Field} field
 */
function editButton(title, field) {
  return askButton(title, () => ({
    title,
    fields: [field],
    verb: "Save",
    send: (values) => send("PATCH", "/settings", values),
    done: "The settings are saved.",
  }));
}

/** @param {Api.Settings} settings */
function declaredClaims({ claims }) {
  const text = "They go into Aegis's own access tokens and the authorizer's context. An OAuth client declares its own.";
  return section("Declared claims", { text, actions: editButton("Edit claims", claimsField(claims)) }, claimTable(claims));
}

/** @param {Api.Settings} settings */
function mcpResources({ mcp_resources: value }) {
  const hint = "One URL a line, such as https://mcp.example.com/mcp.";
  return section(
    "MCP resources",
    {
      text: "The MCP servers for which a client that is not registered can ask people for a token.",
      actions: editButton("Edit resources", { name: "mcp_resources", label: "Resources", type: "lines", value, hint }),
    },
    value.length > 0 ? h("div", "padded", chips(value)) : emptyState("None, so only registered clients get tokens."),
  );
}

export default async function settingsView() {
  const parts = await redrawn(
    () => Promise.all([get("/settings"), get("/hooks")]),
    ([settings, hooks]) => [declaredClaims(settings), mcpResources(settings), hookSections(hooks.items)],
  );
  const text = "For every tenant. A change takes up to five seconds to apply.";
  return [header("Settings", [text, !isSuperAdmin() && " Only the super admin sets hooks."]), parts];
}
