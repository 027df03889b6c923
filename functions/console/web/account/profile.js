import { send } from "../core/api.js";
import { reframe } from "../core/router.js";
import { loadMe, me } from "../core/session.js";
import { askButton, facts, roleName, section } from "../ui/parts.js";
import { profileFacts, profileFields } from "../ui/profile.js";

/** @returns {Ui.Question} */
function profileForm() {
  return {
    title: "Edit your profile",
    text: "Your administrators see it, and so can the apps that you sign in to.",
    fields: [{ name: "name", label: "Full name", value: me.name, autocomplete: "name" }, ...profileFields(me)],
    verb: "Save",
    async send(values) {
      await send("PATCH", "/auth/me", values);
      await loadMe();
      reframe();
    },
    done: "Your profile is saved.",
  };
}

export function ownProfile() {
  return section(
    "Profile",
    { actions: me.restriction === null && askButton("Edit profile", profileForm) },
    facts([
      me.name !== null && ["Name", me.name],
      ["E-mail address", me.email],
      me.username !== null && ["User name", me.username],
      ...profileFacts(me),
      ["Role", roleName(me.role)],
    ]),
  );
}
