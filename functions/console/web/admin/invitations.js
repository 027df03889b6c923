import { send } from "../core/api.js";
import { h } from "../core/dom.js";
import { can, isPlatform, scope } from "../core/session.js";
import { appointmentField } from "../ui/choices.js";
import { list, tenantColumn } from "../ui/list.js";
import { actButton, dangerButton, header, roleName, time, twoLines } from "../ui/parts.js";
import { inviteButton } from "./invite.js";
import { userLink } from "./people.js";

/** @param {Api.Invitation} invitation */
function actions({ id, email }) {
  return [
    actButton("Send again", () => send("POST", `/invitations/${id}/resend`), "The invitation is on its way again."),
    dangerButton("Withdraw", {
      title: `Withdraw the invitation to ${email}?`,
      text: "Its link stops working. They are not told.",
      send: () => send("DELETE", `/invitations/${id}`),
      done: "The invitation is withdrawn.",
    }),
  ];
}

export default async function invitations() {
  // Only someone who could have sent one may act on it. Where the roles' levels are not known here, the service says so.
  const offered = !isPlatform() && can("roles.read") ? (await appointmentField()).options : undefined;
  return [
    header("Invitations", "Those that are still open. Each lasts seven days from when it was last sent.", inviteButton()),
    h(
      "div",
      "card",
      list(
        /** @type {Ui.List<Api.Invitation>} */ ({
          label: "Invitations",
          path: "/invitations",
          query: scope(),
          empty: "No invitation is open.",
          columns: [
            ["Invited", ({ email, role }) => twoLines(email, roleName(role))],
            tenantColumn(),
            ["Sent by", (invitation) => h("span", "address", userLink(invitation.invited_by))],
            ["Expires", (invitation) => time(invitation.expires_at)],
          ],
          actions: (invitation) => (offered?.some(([role]) => role === invitation.role) ?? true) && actions(invitation),
        }),
      ),
    ),
  ];
}
