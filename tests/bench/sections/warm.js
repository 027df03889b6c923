// The authorizer once it is warm: CPU, memory and latency.

import assert from "node:assert/strict";
import { prepareAuthorizers } from "../rig/authorizers.js";
import { authorize } from "../rig/events.js";
import { Instance } from "../rig/lambda.js";
import { baseline } from "../rig/programs.js";
import { comparison, TIMES_AS_LONG, TIMES_LESS } from "../rig/report.js";
import { alternate, median, pluck, repeat } from "../rig/samples.js";

const FULL = { sessions: 20, processes: 3, warmUp: 4000, rounds: 15, calls: 200 };
const QUICK = { sessions: 2, processes: 1, warmUp: 5, rounds: 2, calls: 10 };

async function bareRead(instance, { claims }) {
  const keys = [
    { pk: `USER#${claims.sub}`, sk: "-" },
    { pk: `SESSION#${claims.sub}`, sk: claims.sid },
    { pk: `REVOKED#${claims.jti}`, sk: "-" },
  ];
  const { answer, ms } = await instance.invoke({ keys });
  assert.equal(answer.found, 2);
  return { ms, sdkMs: answer.micros / 1000 };
}

/** Starts and warms one process of each contender, and lets them take turns. */
async function oneLife(contenders, sessions, size) {
  const calls = ({ instance, call }, count) =>
    repeat(count, (index) => call(instance, sessions[index % sessions.length]));
  const running = [];
  for (const { command, env, call = authorize } of contenders) {
    running.push({ instance: await Instance.start(command, env), call });
    await calls(running.at(-1), size.warmUp);
  }
  const turns = await alternate(size.rounds, running, async (one) => {
    const before = one.instance.program.cpuMs();
    const made = await calls(one, size.calls);
    return { made, cpuMs: (one.instance.program.cpuMs() - before) / size.calls };
  });
  const life = running.map(({ instance }, index) => ({
    cpu: pluck(turns[index], "cpuMs"),
    memory: instance.program.memoryMb("VmHWM"),
    latency: pluck(pluck(turns[index], "made").flat(), "ms"),
    sdk: pluck(pluck(turns[index], "made").flat(), "sdkMs"),
  }));
  for (const { instance } of running) await instance.stop();
  return life;
}

export async function measure({ quick }) {
  const size = quick ? QUICK : FULL;
  const bare = { name: "a Rust function that makes only the SDK call", command: [baseline()], call: bareRead };
  const { deployment, sessions, authorizers } = await prepareAuthorizers(size.sessions);
  const contenders = [...authorizers, { ...bare, env: deployment.env }];
  const lives = await repeat(size.processes, () => oneLife(contenders, sessions, size));
  await deployment.stop();

  const series = (field) =>
    contenders.map(({ name }, index) => ({ name, samples: lives.flatMap((life) => life[index][field]) }));
  const usage = (measure, unit, field, bounds) => {
    const [ours, node, ...others] = series(field);
    return { measure, unit, kind: TIMES_LESS, ours, beside: [{ ...node, ...bounds }, ...others] };
  };
  const [ours, node, stateless, floor] = series("latency");
  const sdkAlone = { ...series("sdk").at(-1), name: "the SDK call, timed from inside" };
  const exchange = median(floor.samples) - median(sdkAlone.samples);
  const inside = { ...ours, samples: ours.samples.map((ms) => ms - exchange) };
  const latency = (measure, ours, bare, ...others) => {
    return { measure, unit: "ms", kind: TIMES_AS_LONG, ours, beside: [{ ...bare, must: 1.4, aim: 1.15 }, ...others] };
  };
  return {
    warm: comparison([
      usage("CPU a call", "ms", "cpu", { must: 4, aim: 8 }),
      usage("peak memory", "MB", "memory", { must: 7, aim: 10 }),
      latency("latency through the Runtime API", ours, floor, sdkAlone, node, stateless),
      latency("latency less that API's exchange", inside, sdkAlone),
    ]),
  };
}
