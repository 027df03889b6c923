// Calls the public API with the browser's cookies, and leaves for the sign-in pages when the session is over.

/** Refusals that are codes for programs, in a person's words. */
const EXPLANATIONS = new Map([
  ["RECENT_SIGN_IN_REQUIRED", "This changes how you sign in, so it needs a recent sign-in."],
  ["MFA_REQUIRED", "This tenant requires two-step verification, and this session began without it."],
  ["MFA_ENROLLMENT_REQUIRED", "This tenant requires two-step verification. Set it up on your account page."],
  ["TENANT_MEMBERSHIP_REQUIRED", "Your account belongs to no tenant. Ask an administrator for an invitation."],
]);

/** How the refusal begins when a sign-in that one tenant stands behind asks for more. It has no code of its own. */
const OWN_SIGN_IN_REQUIRED = "This sign-in counts in one organisation only.";

export class ApiError extends Error {
  /**
   * @param {number} status 0 when nothing answered
   * @param {{detail: string, fields?: Record<string, string>, request_id?: string}} body
   * @param {number} retryAfter in seconds, or 0 if the answer does not say
   */
  constructor(status, { detail, fields = {}, request_id }, retryAfter = 0) {
    super(EXPLANATIONS.get(detail) ?? detail);
    this.status = status;
    this.fields = fields;
    this.requestId = request_id;
    this.retryAfter = retryAfter;
    this.needsSignIn = detail === "RECENT_SIGN_IN_REQUIRED" || detail === "MFA_REQUIRED";
    this.needsOwnSignIn = status === 403 && detail.startsWith(OWN_SIGN_IN_REQUIRED);
  }
}

/** @type {string | null} */
let tenant = null;
let leaving = false;
/** @type {Promise<Response> | undefined} */
let refreshing;

/** @param {string | null} id */
export function actIn(id) {
  tenant = id;
}

/**
 * @param {string} path
 * @param {Ui.Query} query empty values are left out
 */
export function withQuery(path, query) {
  const url = new URL(path, location.origin);
  for (const [name, value] of Object.entries(query)) {
    if (value === null || value === undefined || value === "") url.searchParams.delete(name);
    else url.searchParams.set(name, String(value));
  }
  return url.pathname + url.search;
}

/** @param {string} page a hosted page, which comes back here when it is done */
export function andBack(page) {
  return withQuery(page, { next: location.pathname + location.search });
}

/**
 * The first destination wins. It never settles, so that no error flashes up while the page unloads.
 * @param {string} url
 * @returns {Promise<never>}
 */
export function leave(url) {
  if (!leaving) location.replace(url);
  leaving = true;
  return new Promise(() => {});
}

/**
 * One attempt, whatever its status.
 * @param {string} method
 * @param {string} path under /api/v1
 * @param {object} [body] a file is sent as it is
 * @param {Record<string, string>} [more] headers
 */
export async function attempt(method, path, body, more) {
  const isJson = body !== undefined && !(body instanceof Blob);
  const headers = { ...(isJson && { "Content-Type": "application/json" }), ...(tenant && { "X-Tenant-Id": tenant }), ...more };
  try {
    return await fetch(`/api/v1${path}`, { method, headers, body: isJson ? JSON.stringify(body) : body });
  } catch {
    throw new ApiError(0, { detail: "The service could not be reached. Check your connection." });
  }
}

/** @param {Response} response */
export async function accepted(response) {
  if (response.ok) return response;
  // The gateway's own errors are not in our format.
  const body = { detail: `The service answered ${response.status}.`, ...(await response.json().catch(() => ({}))) };
  if (body.detail === "PASSWORD_CHANGE_REQUIRED") return leave(andBack("/change-password"));
  throw new ApiError(response.status, body, Number(response.headers.get("Retry-After")) || 0);
}

/**
 * Only a 401 means signed out: an outage during the refresh is an error like any other.
 * @type {typeof attempt}
 */
export async function request(method, path, body, more) {
  let response = await attempt(method, path, body, more);
  if (response.status === 401) {
    refreshing ??= attempt("POST", "/auth/refresh", {}).finally(() => (refreshing = undefined));
    const refreshed = await refreshing;
    response = refreshed.ok ? await attempt(method, path, body, more) : refreshed.clone();
  }
  return response.status === 401 ? leave(andBack("/login")) : accepted(response);
}

/**
 * @param {"GET" | "POST" | "PUT" | "PATCH" | "DELETE"} method
 * @param {string} path
 * @param {object} [body]
 * @returns {Promise<any>}
 */
export async function send(method, path, body) {
  const response = await request(method, path, body);
  return response.status === 204 ? null : response.json();
}

/**
 * @param {string} path
 * @param {Ui.Query} query
 */
export function get(path, query = {}) {
  return send("GET", withQuery(path, query));
}
