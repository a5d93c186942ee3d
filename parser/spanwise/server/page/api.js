// Calling the server.

const TYPING_PAUSE = 300; // Milliseconds

/** Return {answer, notices}, or else {error}. A request with no body is a GET. */
export async function call(route, body) {
  try {
    const request = body && {
      method: "POST",
      headers: { "Content-Type": "application/json" },
      body: JSON.stringify(body),
    };
    const response = await fetch(route, request);
    const content = await response.json();
    const notices = JSON.parse(response.headers.get("Spanwise-Notices") ?? "[]");
    return response.ok ? { answer: content, notices } : { error: content.detail, notices };
  } catch {
    return { error: "The server does not answer. Is spanwise serve still running?", notices: [] };
  }
}

/**
 * Keeps part of the page up to date with its inputs, with at most one request under way.
 *
 * `ask` makes the request from what the inputs hold. `show` gets only a reply that is still current.
 */
export class Updater {
  #isBusy = false;
  #isStale = false;
  #timer = null;

  constructor(region, ask, show) {
    Object.assign(this, { region, ask, show });
  }

  afterTyping() {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.now(), TYPING_PAUSE);
    this.region.setAttribute("aria-busy", true);
  }

  async now() {
    clearTimeout(this.#timer);
    this.#timer = null;
    this.#isStale = true;
    if (this.#isBusy) return;
    this.#isBusy = true;
    this.region.setAttribute("aria-busy", true);
    let reply;
    while (this.#isStale) {
      this.#isStale = false;
      reply = await this.ask();
    }
    this.#isBusy = false;
    if (this.#timer !== null) return; // Typing has begun again.
    this.show(reply);
    this.region.setAttribute("aria-busy", false);
  }
}
