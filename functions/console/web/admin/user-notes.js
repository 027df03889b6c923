// What only admins write about a user: an id in another system, groups and attributes.

import { send } from "../core/api.js";
import { askButton, chips, facts, section } from "../ui/parts.js";
import { attributesField, jsonBlock, mergePatch, whoseAttributes } from "./attributes.js";

/**
 * @param {Api.User} user
 * @returns {Ui.Question}
 */
function notesForm({ id, email, external_id, groups, attributes }) {
  return {
    title: `Attributes of ${email}`,
    fields: [
      { name: "external_id", label: "External ID", value: external_id, hint: "The user's ID in another system." },
      { name: "groups", label: "Groups", type: "lines", value: groups, hint: "One a line." },
      attributesField(attributes),
    ],
    verb: "Save",
    send: (values) => send("PATCH", `/users/${id}`, { ...values, attributes: mergePatch(attributes, values.attributes) }),
    done: "The attributes are saved.",
  };
}

/**
 * @param {Api.User} user
 * @param {boolean} writes
 */
export function userNotes(user, writes) {
  return section(
    "Attributes and groups",
    { text: whoseAttributes(), actions: writes && askButton("Edit attributes", () => notesForm(user)) },
    facts([
      ["External ID", user.external_id],
      ["Groups", chips(user.groups)],
      ["Attributes", jsonBlock(user.attributes)],
    ]),
  );
}
