// Many audit entries without a request for each.

import { createHash } from "node:crypto";
import { hexId } from "./population.js";

export const EVENTS = ["auth.login", "auth.logout", "user.updated"];
const AUDIT_SHARDS = 8;

export const timestamp = (ms) => new Date(ms).toISOString().replace("Z", "000Z");

/** A copy of a real entry, as another user's at another time. */
export function entry(model, number, userId, ms) {
  const [id, at, event] = [`evt_${hexId(`entry ${number}`)}`, timestamp(ms), EVENTS[number % EVENTS.length]];
  const shard = createHash("sha256").update(id).digest()[0] % AUDIT_SHARDS;
  const fields = {
    ...{ pk: `AUDIT#${at.slice(0, 7)}#${shard}`, sk: `${at}#${id}` },
    ...{ by_user: userId, by_tenant: `default#${shard}`, by_event: `${event}#${shard}` },
    ...{ id, timestamp: at, event_type: event, user_id: userId },
  };
  const item = { ...model };
  for (const name in fields) item[name] = { S: fields[name] };
  return item;
}
