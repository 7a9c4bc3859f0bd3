// How the service and its data stand.

import { watch } from "./api.js";
import { DAY, MINUTE, SECOND } from "./time.js";

const STALE_STEPS = 3;
const STALE_LEAST = 1.5 * MINUTE; // collectors send short steps in batches
const HISTORIC = 7 * DAY; // older data are a replay, so lengths of time are counted on their clock

function isOverdue(age, step) {
  return step > 0 && age > Math.max(STALE_STEPS * step, STALE_LEAST);
}

/** Whether a series has stopped while others go on. */
export function hasStopped(series, service) {
  return isOverdue(service.newest - Date.parse(series.time), series.step_seconds * SECOND);
}

/** The service is null until it has answered. */
export function watchService() {
  const { data, error, time } = watch("status", "status", {}, { every: 3 * SECOND, timeout: 10 * SECOND });
  if (!data) return { error, service: null };
  const every = data.warming === data.series ? 3 * SECOND : MINUTE / 4; // a new install is waiting for its first rate
  const sample = data.series ? watch("steps", "scores", { limit: 20 }, { every }).data : null;
  const step = sample ? Math.max(0, ...sample.scores.map((series) => series.step_seconds ?? 0)) * SECOND : null;
  const clock = Date.parse(data.time);
  const newest = data.newest_point && Date.parse(data.newest_point);
  const age = newest ? clock - newest : 0;
  const stale = age > HISTORIC || isOverdue(age, step);
  const historic = age > HISTORIC;
  const now = historic ? newest : clock;
  return {
    error,
    service: { ...data, sample: sample?.scores, step, heard: time, clock, newest, age, stale, historic, now },
  };
}
