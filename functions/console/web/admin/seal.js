// How far the audit log is sealed, and checking the sealed part against its archive.

import { get } from "../core/api.js";
import { fill, h } from "../core/dom.js";
import { canEverywhere } from "../core/session.js";
import { table } from "../ui/list.js";
import { badge, button, count, errorNote, exactTime, inWords, section } from "../ui/parts.js";

/** @param {HTMLElement} outcome */
async function verify(outcome) {
  /** @type {Api.Verification} */
  const total = { checkpoints: 0, entries: 0, problems: [], next_cursor: null };
  const covered = () => `${count(total.entries, "entry", "entries")} in ${count(total.checkpoints, "checkpoint")}`;
  const say = (/** @type {Ui.Tone} */ tone, /** @type {string} */ text) =>
    h("div", "padded", h("p", `note ${tone}`, text));
  do {
    fill(outcome, say("plain", `Verifying… ${covered()} so far.`));
    /** @type {Api.Verification} */
    const part = await get("/audit-logs/verify", { cursor: total.next_cursor });
    total.checkpoints += part.checkpoints;
    total.entries += part.entries;
    total.problems.push(...part.problems);
    total.next_cursor = part.next_cursor;
  } while (total.next_cursor);
  if (total.problems.length > 0) {
    fill(
      outcome,
      say("bad", `${count(total.problems.length, "problem")} found among ${covered()}.`),
      table(
        {
          label: "Problems",
          columns: [
            ["Problem", ({ kind }) => inWords(kind)],
            ["Checkpoint", ({ checkpoint }) => checkpoint],
            ["Entry", ({ entry_id }) => entry_id],
          ],
        },
        total.problems,
      ),
    );
  } else {
    fill(
      outcome,
      total.checkpoints > 0 ? say("good", `The log is intact: ${covered()}.`) : say("plain", "Nothing is sealed yet."),
    );
  }
}

export async function sealStatus() {
  /** @type {Api.Seal} */
  const { checkpoints, sealed_through, overdue } = await get("/audit-logs/seal");
  const state = overdue ? badge("Overdue", "bad") : sealed_through ? badge("Sealed", "good") : badge("Waiting");
  const extent = sealed_through
    ? [" up to ", exactTime(sealed_through), `, in ${count(checkpoints, "signed checkpoint")}.`]
    : " The first checkpoint has not been written yet.";
  const outcome = h("div", { "aria-live": "polite" });
  const run = () => verify(outcome).catch((error) => fill(outcome, h("div", "padded", errorNote(error))));
  const actions = canEverywhere("audit.read") && button("Verify", run);
  return section("Tamper seal", { text: [state, extent], actions }, outcome);
}
