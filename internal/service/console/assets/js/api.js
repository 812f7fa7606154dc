// The admin API. Paths are relative, so the console also works under a reverse proxy's prefix.
import { askForToken, token } from "./token.js";

const defaultTimeout = 15_000;

export class Unreachable extends Error {
  constructor() {
    super("The agent is unreachable.");
  }
}

async function refusal(response) {
  const body = await response.json().catch(() => ({}));
  if (!body.message) return response.status >= 502 ? new Unreachable() : new Error(`The agent answered HTTP ${response.status}.`);
  // Problems say all that the message does, and name their fields.
  const lines = body.problems?.map(({ key, message }) => (key ? `${key}: ${message}` : message)) ?? [body.message];
  return Object.assign(new Error([...new Set(lines)].join("\n")), { problems: body.problems });
}

async function open(path, { query = {}, signal, timeout = defaultTimeout, headers, ...init }) {
  const url = new URL(`api/v1/${path.map(encodeURIComponent).join("/")}`, document.baseURI);
  url.search = new URLSearchParams(query);
  for (;;) {
    const sent = token();
    const response = await fetch(url, {
      ...init, cache: "no-store", signal: signal ?? AbortSignal.timeout(timeout),
      headers: { ...headers, ...(sent && { Authorization: `Bearer ${sent}` }) },
    }).catch(() => Promise.reject(new Unreachable()));
    if (response.ok) return response;
    if (response.status !== 401) throw await refusal(response);
    if (!token() || token() === sent) await askForToken();
  }
}

const json = (response) => response.json().catch(() => Promise.reject(new Unreachable()));

// A path is a list of segments.
export const get = (path, query, timeout) => open(path, { query, timeout }).then(json);

export const post = (path, body) =>
  open(path, { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) }).then(json);

// Yields the complete lines of a stream in batches. The first batch is empty, and shows that the stream is open.
export async function* lines(path, query, signal) {
  const reader = (await open(path, { query, signal })).body.pipeThrough(new TextDecoderStream()).getReader();
  yield [];
  let rest = "";
  for (;;) {
    const { value, done } = await reader.read().catch(() => Promise.reject(new Unreachable()));
    if (done) return;
    const parts = (rest + value).split("\n");
    rest = parts.pop();
    yield parts.filter((line) => line.trim());
  }
}
