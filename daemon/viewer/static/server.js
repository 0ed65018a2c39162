// Requests that end in time, and the server's clock. A failure is put in the page's own words.

const PATIENCE_MS = 20_000;

export class Failure extends Error {
  // Without a status, there was no answer. The `explanation` is the server's, for a question that it will not answer.
  constructor(status, explanation) {
    const reasons = { 400: "the request makes no sense", 404: "it is no longer there", 503: "the server is not ready" };
    super(status ? (reasons[status] ?? "the server cannot read it") : "the server does not answer");
    Object.assign(this, { status, explanation });
  }
}

async function request(route, query, read, patienceMs = PATIENCE_MS) {
  const stopper = new AbortController(), timer = setTimeout(() => stopper.abort(), patienceMs);
  try {
    const answer = await fetch(`${route}?${new URLSearchParams(query)}`, { signal: stopper.signal });
    if (!answer.ok) throw new Failure(answer.status, (await answer.json().catch(() => ({}))).error);
    return await read(answer);
  } catch (error) {
    throw error instanceof Failure ? error : new Failure();
  } finally {
    clearTimeout(timer);
  }
}

export const fetchJson = (route, query = {}, patienceMs) => request(`api/${route}`, query, (answer) => answer.json(), patienceMs);

// Decoded, so that it can be shown at once.
export function fetchImage(route, query) {
  return new Promise((resolve, reject) => {
    const image = new Image(), timer = setTimeout(() => reject(new Failure()), PATIENCE_MS);
    image.src = `${route}?${new URLSearchParams(query)}`;
    // An image does not tell why it failed, and a plain request does.
    const explain = () => request(route, query, () => Promise.reject(new Failure())).catch(reject);
    image.decode().then(() => resolve(image), explain).finally(() => clearTimeout(timer));
  });
}

const remembered = new Map();

// Asks only once until `forgetAnswers`, however often the reader steps to and fro.
export function recall(route, query, patienceMs) {
  const key = JSON.stringify([route, query]);
  if (!remembered.has(key)) {
    const answer = fetchJson(route, query, patienceMs);
    remembered.set(key, answer);
    answer.catch(() => remembered.delete(key));
  }
  return remembered.get(key);
}

export const forgetAnswers = () => remembered.clear();

// A screen's own clock may be wrong, and it is the server's that decides which hours are past.
let serverAheadMs = 0;

export function setClock(serverTime) {
  serverAheadMs = Date.parse(serverTime) - Date.now();
}

export const now = () => Date.now() + serverAheadMs;
