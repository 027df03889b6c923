// A password sign-in, beside the hash that it cannot do without.

import { PASSWORD } from "../../support/aegis.js";
import { Deployment } from "../rig/deployment.js";
import { route } from "../rig/events.js";
import { addUsers } from "../rig/population.js";
import { baseline, Program } from "../rig/programs.js";
import { comparison, TIMES_AS_LONG } from "../rig/report.js";
import { alternate, repeat } from "../rig/samples.js";

export async function measure({ quick }) {
  const [rounds, each] = quick ? [2, 2] : [100, 3];
  const hasher = new Program([baseline(), "hash"], {});
  const deployment = await Deployment.start();
  // Each user signs in about four times, which stays under the cap on sessions.
  const emails = await addUsers(deployment, Math.ceil(((rounds + 1) * each) / 4));
  const login = await deployment.instance("login");
  let made = 0;
  const signIn = async () => {
    const body = { email: emails[made++ % emails.length], password: PASSWORD };
    return (await route(login, "POST", "/auth/login", { body })).ms;
  };
  const hash = async () => {
    hasher.child.stdin.write("\n");
    return Number((await hasher.printed(/^\d+$/))[0]) / 1000;
  };
  // Turns are short, because the hash is bound by memory and its speed drifts within seconds on a shared machine.
  const turn = (action) => repeat(each, action);
  for (const action of [signIn, hash]) await turn(action);
  const [signIns, bare] = await alternate(rounds, [signIn, hash], turn);
  await Promise.all([login.stop(), hasher.stop()]);
  await deployment.stop();

  const ours = { name: "the login function", samples: signIns };
  const beside = [{ name: "the bare Argon2id hash", samples: bare, must: 1.25, aim: 1.1 }];
  return { "sign-in": comparison([{ measure: "password sign-in", unit: "ms", kind: TIMES_AS_LONG, ours, beside }]) };
}
