import { get, send, withQuery } from "../core/api.js";
import { h } from "../core/dom.js";
import { href } from "../core/router.js";
import { list } from "../ui/list.js";
import { chips, dangerButton, header, section, time, twoLines } from "../ui/parts.js";
import { confinementBadge } from "./confinement.js";

function identities() {
  return list(
    /** @type {Ui.List<Api.Identity>} */ ({
      label: "Linked identities",
      path: "/sso/identities",
      empty: "No other account is linked.",
      columns: [
        ["Provider", (identity) => twoLines([identity.provider_name, confinementBadge(identity)], identity.email)],
        ["Linked", (identity) => time(identity.linked_at)],
      ],
      actions: (identity) =>
        dangerButton("Unlink", {
          title: `Unlink ${identity.provider_name}?`,
          text: "It is no longer tied to your account here.",
          send: () => send("DELETE", `/sso/identities/${identity.id}`),
          done: "The identity is unlinked.",
        }),
    }),
  );
}

function apps() {
  return list(
    /** @type {Ui.List<Api.Consent>} */ ({
      label: "Authorised apps",
      path: "/oauth/consents",
      empty: "You have not authorised any app.",
      columns: [
        ["App", (consent) => twoLines(consent.name, null)],
        ["Access", (consent) => chips(consent.scopes)],
        ["Authorised", (consent) => time(consent.granted_at)],
      ],
      actions: (consent) =>
        dangerButton("Withdraw", {
          title: `Withdraw the access of ${consent.name}?`,
          text: "Its tokens stop working at once.",
          send: () => send("DELETE", `/oauth/consents/${consent.client_id}`),
          done: "Its access is withdrawn.",
        }),
    }),
  );
}

export default async function connections() {
  const [linked, authorised] = [identities(), apps()];
  /** @type {Api.Page<Api.Linkable>} */
  const { items } = await get("/sso/connections");
  const links = items.map(({ name, login_path }) =>
    h(
      "a",
      { class: "button", href: withQuery(login_path, { link: true, next: href("/connections") }) },
      `Link ${name}`,
    ),
  );
  return [
    header("Connections", "Other accounts and apps that are tied to this one."),
    section(
      "Linked identities",
      { text: "Accounts elsewhere with which you can sign in here.", actions: links },
      linked,
    ),
    section("Authorised apps", { text: "Apps that you have allowed to act for you." }, authorised),
  ];
}
