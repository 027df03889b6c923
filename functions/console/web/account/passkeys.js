import { send } from "../core/api.js";
import { list } from "../ui/list.js";
import { askButton, dangerButton, muted, section, time, twoLines } from "../ui/parts.js";
import { confinementBadge } from "./confinement.js";

const PATH = "/auth/webauthn";

/** @param {Ui.Values} values */
async function register({ name }) {
  const { challenge_id, publicKey } = await send("POST", `${PATH}/register/start`);
  const options = { publicKey: PublicKeyCredential.parseCreationOptionsFromJSON(publicKey) };
  const credential = await navigator.credentials.create(options).catch((/** @type {DOMException} */ error) => {
    const isKnown = error.name === "InvalidStateError";
    throw new Error(
      isKnown ? "This device already holds a passkey for your account." : "No passkey was made. Try again.",
    );
  });
  return send("POST", `${PATH}/register/finish`, { challenge_id, name, credential });
}

function addButton() {
  if (!globalThis.PublicKeyCredential?.parseCreationOptionsFromJSON) return muted("This browser cannot add one.");
  return askButton("Add passkey", () => ({
    title: "Add a passkey",
    text: "Your browser will ask for your fingerprint, face, PIN or security key.",
    fields: [{ name: "name", label: "Name", placeholder: "Work laptop" }],
    verb: "Continue",
    send: register,
    done: "The passkey is added.",
  }));
}

export function passkeys() {
  const about = {
    text: "Sign in with your fingerprint, face or a security key, and no password.",
    actions: addButton(),
  };
  return section(
    "Passkeys",
    about,
    list(
      /** @type {Ui.List<Api.Passkey>} */ ({
        label: "Passkeys",
        path: `${PATH}/credentials`,
        empty: "No passkeys yet.",
        columns: [
          ["Name", (passkey) => twoLines([passkey.name, confinementBadge(passkey)], null)],
          ["Added", (passkey) => time(passkey.created_at)],
          ["Last used", (passkey) => time(passkey.last_used_at)],
        ],
        actions: ({ id, name }) => [
          askButton("Rename", () => ({
            title: "Rename the passkey",
            fields: [{ name: "name", label: "Name", value: name, required: true }],
            verb: "Save",
            send: (values) => send("PATCH", `${PATH}/credentials/${id}`, values),
          })),
          dangerButton("Remove", {
            title: `Remove ${name}?`,
            text: "You can no longer sign in with it.",
            send: () => send("DELETE", `${PATH}/credentials/${id}`),
            done: "The passkey is removed.",
          }),
        ],
      }),
    ),
  );
}
