// What the hosted pages add when scripts run: a link's token, passkeys, showing a password, and posting on to a provider.

const BUSY_MILLISECONDS = 5000;

/** @param {string} name */
function input(name) {
  const element = document.querySelector(`input[name="${name}"]`);
  return element instanceof HTMLInputElement ? element : null;
}

/** Moves the token from the URL's fragment into the form. Nothing is sent until the person presses the button. */
function takeLinkToken() {
  const field = document.querySelector("[data-from-fragment]");
  const token = input("token");
  if (!(field instanceof HTMLElement) || !token) return;
  const fromLink = new URLSearchParams(location.hash.slice(1)).get("token");
  // Out of the address bar, but still there after a reload.
  if (fromLink) history.replaceState({ token: fromLink }, "", location.pathname + location.search);
  token.value = history.state?.token ?? token.value;
  // A link's token has dots in it; a typed code has none, and stays in view to be corrected.
  if (!token.value.includes(".")) return;
  field.hidden = true;
  if (!history.state && token.hasAttribute("aria-invalid")) showAlert("This link has expired or was already used.");
  const first = document.querySelector(".field:not([hidden]) input[required]");
  if (first instanceof HTMLElement) first.focus();
}

/** @param {string} text */
function showAlert(text) {
  const alert = document.getElementById("alert");
  if (!alert) return;
  alert.textContent = text;
  alert.hidden = false;
}

/**
 * @param {string} step
 * @param {object} body
 * @returns {Promise<{challenge_id: string, publicKey: PublicKeyCredentialRequestOptionsJSON}>}
 */
async function passkeyStep(step, body) {
  const response = await fetch(`/api/v1/auth/webauthn/login/${step}`, {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(body),
  });
  const answer = await response.json();
  if (response.ok) return answer;
  throw new Error(response.status === 401 ? "That passkey did not work here. Try another way to sign in." : answer.detail);
}

async function signInWithPasskey() {
  const mfa_pending_token = input("mfa_pending_token")?.value;
  const next = input("next")?.value ?? "";
  try {
    const { challenge_id, publicKey } = await passkeyStep("start", { mfa_pending_token });
    const credential = await navigator.credentials.get({
      publicKey: PublicKeyCredential.parseRequestOptionsFromJSON(publicKey),
    });
    const begun_in = input("tenant_id")?.value || undefined;
    await passkeyStep("finish", { challenge_id, credential, mfa_pending_token, next, begun_in, session_cookie: true });
    location.assign(`/login/continue?${new URLSearchParams({ next })}`);
  } catch (error) {
    const cancelled = error instanceof DOMException || !(error instanceof Error);
    showAlert(cancelled ? "No passkey was used. Try again, or sign in another way." : error.message);
  }
}

/**
 * A double click would spend a one-time link or code on a request whose answer the browser then throws away.
 * The form opens again after a while, for someone who stopped the page from loading.
 * @param {SubmitEvent} event
 */
function submitOnce(event) {
  const form = event.target;
  if (!(form instanceof HTMLFormElement)) return;
  if (form.ariaBusy) return event.preventDefault();
  form.ariaBusy = "true";
  setTimeout(() => (form.ariaBusy = null), BUSY_MILLISECONDS);
}

/**
 * A field is hidden again as its form is sent, or the browser would remember the password as plain text.
 * @param {HTMLButtonElement} button
 */
function offerToShow(button) {
  const field = input(button.getAttribute("aria-controls") ?? "");
  if (!field) return;
  /** @param {boolean} shown */
  const show = (shown) => {
    field.type = shown ? "text" : "password";
    button.ariaPressed = String(shown);
  };
  button.hidden = false;
  button.addEventListener("click", () => show(field.type === "password"));
  field.form?.addEventListener("submit", () => show(false));
}

for (const button of document.querySelectorAll("button.reveal")) {
  if (button instanceof HTMLButtonElement) offerToShow(button);
}

const passkey = document.getElementById("passkey");
if (passkey && "PublicKeyCredential" in window && "parseRequestOptionsFromJSON" in PublicKeyCredential) {
  passkey.hidden = false;
  passkey.addEventListener("click", async () => {
    if (passkey.ariaBusy) return;
    passkey.ariaBusy = "true";
    await signInWithPasskey();
    passkey.ariaBusy = null;
  });
}

takeLinkToken();
addEventListener("hashchange", takeLinkToken);
addEventListener("submit", submitOnce);

const outgoing = document.querySelector("form[data-outgoing]");
if (outgoing instanceof HTMLFormElement) outgoing.requestSubmit();
