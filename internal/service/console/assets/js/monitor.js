// Reads the agent's status every second, and keeps the recent past.
import { get } from "./api.js";
import { nodes, routes, sample } from "./rates.js";

export const historySpan = 10 * 60_000;
const period = 1000;
const timeout = 4000;
// Rates are taken over this many periods, so that light traffic does not flicker.
const smoothing = 5;

// What the views show. `failure` is set while the agent gives no status, and the rest is then the last known.
export const live = { status: undefined, failure: undefined, heard: undefined, nodes: [], routes: [], samples: [] };

let readings = [];
const first = Promise.withResolvers();

// Resolves once live.status is there.
export const firstReading = first.promise;

function record(status) {
  if (status.started !== live.status?.started) interrupt();
  const earlier = readings;
  readings = [...readings, status].slice(-smoothing);
  if (earlier.length) live.samples.push(sample(earlier[0], status));
  Object.assign(live, {
    status, failure: undefined, heard: Date.now(), nodes: nodes(earlier, status), routes: routes(earlier, status),
    samples: live.samples.filter(({ time }) => time >= Date.parse(status.now) - historySpan),
  });
  first.resolve();
}

// No rate is taken across an outage or a restart: the charts get a gap.
function interrupt() {
  if (readings.length) live.samples.push({ time: Date.parse(readings.at(-1).now) });
  readings = [];
}

export async function monitor(changed) {
  try {
    record(await get(["status"], {}, timeout));
  } catch (error) {
    interrupt();
    live.failure = error;
  }
  setTimeout(monitor, period, changed);
  changed();
}
