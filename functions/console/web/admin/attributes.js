// The JSON object that admins keep on a user or a tenant. It is edited whole, and sent as a merge patch.

import { h } from "../core/dom.js";
import { isPlatform } from "../core/session.js";
import { muted } from "../ui/parts.js";

/**
 * @param {unknown} value
 * @returns {value is Api.Fields}
 */
function isObject(value) {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** @param {string} text */
export function parseObject(text) {
  let value;
  try {
    value = JSON.parse(text);
  } catch {
    throw new Error("is not valid JSON");
  }
  if (!isObject(value)) throw new Error("must be a JSON object, in { and }");
  return value;
}

/**
 * RFC 7396. It names only what differs, so what someone else has changed meanwhile stays.
 * @param {Api.Fields} before
 * @param {Api.Fields | null} after
 * @returns {Api.Fields}
 */
export function mergePatch(before, after) {
  const [old, wanted] = [new Map(Object.entries(before)), new Map(Object.entries(after ?? {}))];
  const names = [...new Set([...old.keys(), ...wanted.keys()])];
  const differing = names.filter((name) => JSON.stringify(old.get(name)) !== JSON.stringify(wanted.get(name)));
  return Object.fromEntries(
    differing.map((name) => {
      const [from, to] = [old.get(name), wanted.get(name) ?? null];
      return [name, isObject(from) && isObject(to) ? mergePatch(from, to) : to];
    }),
  );
}

/** @param {Api.Fields} fields */
function asText(fields) {
  return Object.keys(fields).length > 0 ? JSON.stringify(fields, null, 2) : null;
}

/** @param {Api.Fields} fields */
export function jsonBlock(fields) {
  const text = asText(fields);
  return text ? h("pre", "", text) : muted("None");
}

/**
 * @param {Api.Fields} attributes
 * @returns {Ui.Field}
 */
export function attributesField(attributes) {
  return {
    name: "attributes",
    label: "Attributes",
    type: "textarea",
    value: asText(attributes),
    placeholder: '{ "plan": "pro" }',
    hint: "A JSON object. A key that you delete here is removed.",
    convert: parseObject,
  };
}

export function whoseAttributes() {
  return isPlatform()
    ? "The platform's, for its declared claims. Tenants keep their own, and do not see these."
    : "This tenant's own, for the declared claims of its OAuth clients.";
}
