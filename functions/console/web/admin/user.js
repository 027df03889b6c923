import { get, send } from "../core/api.js";
import { h } from "../core/dom.js";
import { href } from "../core/router.js";
import { can, isSuperAdmin, me } from "../core/session.js";
import { keyList, sessionList } from "../ui/credentials.js";
import {
  actButton, askButton, badge, copyable, dangerButton, facts, header, onOff, redrawn, section, time, twoLines,
} from "../ui/parts.js";
import { profileFacts, profileFields } from "../ui/profile.js";
import { jsonBlock } from "./attributes.js";
import { memberships } from "./memberships.js";
import { userNotes } from "./user-notes.js";
import { TEMPORARY_PASSWORD, isBelowMe, ownsWithMe, statusBadge, withTemporaryPassword } from "./user-parts.js";
import { canVouchFor, holderName, vouchingNote } from "./vouching.js";

/** @param {Api.User} user */
function profile(user) {
  return facts([
    ["Status", [statusBadge(user), user.locked_until && [" ends ", time(user.locked_until)]]],
    ["E-mail address", [user.email, " ", !user.email_verified && badge("Not verified", "warn")]],
    user.held_by !== null && [
      "Held by",
      twoLines(holderName(user), "It stands behind the account until the owner of the address takes it over."),
    ],
    ["User name", user.username],
    ...profileFacts(user),
    Object.keys(user.preferences).length > 0 && ["Preferences", jsonBlock(user.preferences)],
    ["Two-step verification", onOff(user.mfa_enabled)],
    ["Last sign-in", time(user.last_login_at)],
    ["Created", time(user.created_at)],
    ["User ID", copyable("user ID", user.id)],
  ]);
}

/** @param {Api.User} user */
function profileActions(user) {
  const save = (/** @type {Ui.Values} */ values) => send("PATCH", `/users/${user.id}`, values);
  return [
    user.locked_until && actButton("Unlock", () => send("POST", `/users/${user.id}/unlock`), "The lockout is lifted."),
    askButton("Edit", () => ({
      title: "Edit user",
      text: vouchingNote(user, "Changing its address marks the new one verified, which"),
      fields: [
        { name: "email", label: "E-mail address", value: user.email, required: true },
        { name: "name", label: "Full name", value: user.name },
        { name: "username", label: "User name", value: user.username },
        ...profileFields(user),
      ],
      verb: "Save",
      send: save,
      done: "The user is saved.",
    })),
    canVouchFor(user) &&
      askButton("Mark verified", () => ({
        title: `Mark ${user.email} as verified?`,
        text: vouchingNote(user, "Marking it verified"),
        verb: "Mark verified",
        send: () => save({ email_verified: true }),
        done: "The address is verified.",
      })),
    askButton("Set password", () => ({
      title: "Set a temporary password",
      text: `${user.email} is signed out everywhere, and the present password stops working.`,
      fields: [TEMPORARY_PASSWORD],
      verb: "Set password",
      ...withTemporaryPassword(save),
      done: "The password is set.",
    })),
    user.status === "disabled" && actButton("Enable", () => save({ status: "active" }), "The user is enabled."),
  ];
}

/** @param {Api.User} user */
function dangerActions({ id, email, status, mfa_enabled }) {
  return [
    mfa_enabled &&
      dangerButton("Reset two-step", {
        title: `Reset two-step verification for ${email}?`,
        text: "Their authenticator app, passkeys and recovery codes are removed, and they are signed out everywhere.",
        send: () => send("POST", `/users/${id}/mfa/reset`),
        done: "Two-step verification is reset.",
      }),
    dangerButton("Revoke all", {
      title: `Revoke all credentials of ${email}?`,
      text: "Every session, API key and device stops working at once. They can sign in again.",
      send: () => send("POST", `/users/${id}/revoke`),
      done: "All sessions, keys and devices are revoked.",
    }),
    status === "active" &&
      dangerButton("Disable", {
        title: `Disable ${email}?`,
        text: "They are signed out everywhere, and cannot sign in until you enable them again.",
        send: () => send("PATCH", `/users/${id}`, { status: "disabled" }),
        done: "The user is disabled.",
      }),
    dangerButton("Delete", {
      title: `Delete ${email}?`,
      text: "The account and all its credentials are removed. Its audit entries stay. This cannot be undone.",
      send: () => send("DELETE", `/users/${id}`),
      done: "The user is deleted.",
      next: () => "/users",
    }),
  ];
}

/** @param {Api.User} user */
function page(user) {
  const { id, email } = user;
  const outranks = isBelowMe(user);
  const manages = can("users.manage") && outranks;
  const activity =
    can("audit.read") && h("a", { class: "button", href: href("/audit", { user: id }) }, "View activity");
  const restrict = { text: "Each takes effect on the user's next request.", actions: dangerActions(user) };
  return [
    header(user.name ?? email, [h("a", { href: href("/users") }, "Users"), ` / ${email}`], activity),
    !outranks &&
      can("users.manage") &&
      h(
        "p",
        "note plain",
        id === me.id
          ? ["This is you. Make changes on ", h("a", { href: "/account/" }, "your account page"), "."]
          : ownsWithMe(user)
            ? "You can change another owner's role or remove them, but not change their account."
            : "You can manage only users below your own level.",
      ),
    section("Profile", { actions: manages && profileActions(user) }, profile(user)),
    memberships(user, manages),
    userNotes(user, manages || (id === me.id && isSuperAdmin())),
    manages && section("Sessions", {}, sessionList(`/users/${id}/sessions`)),
    can("keys.manage") && outranks && section("API keys", {}, keyList("/api-keys", { user_id: id })),
    manages && section("Restrict or remove", restrict),
  ];
}

/** @param {string} id */
export default function userView(id) {
  return redrawn(() => get(`/users/${id}`), page);
}
