import { get, send } from "../core/api.js";
import { h } from "../core/dom.js";
import { href } from "../core/router.js";
import { scope } from "../core/session.js";
import { list, table } from "../ui/list.js";
import { actButton, badge, header, inWords, muted, section, time } from "../ui/parts.js";
import { barChart, dayName } from "./chart.js";
import { withUserLinks } from "./people.js";

const PERIODS = [7, 14, 30, 90];
/** @type {Record<string, [string, Ui.Tone]>} */
const KINDS = {
  lockout: ["Lockout", "warn"],
  failed_sign_ins: ["Failed sign-ins", "warn"],
  denials: ["Denials", "bad"],
  refresh_reuse: ["Token reuse", "bad"],
  dead_key: ["Dead key in use", "warn"],
  webhook_paused: ["Webhook paused", "warn"],
  account_disowned: ["Account disowned", "warn"],
  purge_failed: ["Removal failed", "bad"],
};

/** @param {Api.Day[]} days */
function figures(days) {
  /** @type {Ui.Column<Api.Day>[]} */
  const columns = [
    ["Day", (day) => dayName(day.date)],
    ["Sign-ins", (day) => day.sign_ins.toLocaleString()],
    ["Failed sign-ins", (day) => day.failures.toLocaleString()],
    ["Denials", (day) => day.denials.toLocaleString()],
  ];
  return h(
    "details",
    "card",
    h("summary", "padded", "Figures by day"),
    table({ label: "Figures by day", columns }, days.toReversed()),
  );
}

/** @param {boolean} open */
function notifications(open) {
  return list(
    /** @type {Ui.List<Api.Notification>} */ ({
      label: "Notifications",
      path: "/notifications",
      query: { ...scope(), open },
      empty: "Nothing needs your attention.",
      columns: [
        ["What happened", ({ message }) => withUserLinks(message)],
        ["Kind", ({ kind }) => badge(...(KINDS[kind] ?? [inWords(kind), "plain"]))],
        ["When", (notification) => time(notification.created_at)],
      ],
      actions: ({ id, acknowledged_at }) =>
        acknowledged_at
          ? muted("Acknowledged")
          : actButton("Acknowledge", () => send("POST", `/notifications/${id}/acknowledge`), "Acknowledged."),
    }),
  );
}

export default async function overview() {
  const given = new URLSearchParams(location.search);
  const [period, all] = [PERIODS.find((days) => String(days) === given.get("days")) ?? 14, given.get("notifications")];
  const toggle = h(
    "a",
    { class: "button", href: href("/", { days: given.get("days"), notifications: all ? null : "all" }) },
    all ? "Show open only" : "Show all",
  );
  const raised = section(all ? "All notifications" : "Open notifications", { actions: toggle }, notifications(!all));
  /** @type {{days: Api.Day[]}} */
  const { days } = await get("/overview", { ...scope(), days: period });
  const periods = PERIODS.map((days) =>
    h(
      "a",
      { href: href("/", { days, notifications: all }), "aria-current": days === period && "true" },
      `${days} days`,
    ),
  );
  return [
    header(
      "Overview",
      `The last ${period} days, counted in UTC.`,
      h("nav", { class: "segments", "aria-label": "Period" }, periods),
    ),
    h(
      "div",
      "charts",
      barChart("Sign-ins", "sign_ins", days),
      barChart("Failed sign-ins", "failures", days),
      barChart("Denials", "denials", days),
    ),
    raised,
    figures(days),
  ];
}
