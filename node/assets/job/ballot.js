// One task's votes, tickets and seal in a voted job, folded from its events (R35 to R40).

/** @import { Attempt } from "./schedule.js" */

/**
 * What a vote backs. On a claim, `done` is a yes.
 * @typedef {{ type: "done" | "failed" | "no", blobs: BlobName[], key: string }} Outcome
 */

/** @typedef {{ attempt: Attempt, frame: number, outcome: Outcome }} Vote */
/** @typedef {{ worker: string, frame: number, weight: number }} Ticket */

/**
 * One question: what the task gives, or whether a claim is right.
 * @typedef {object} Poll
 * @property {Vote | null} claim Its head's Done, if it is about a claim.
 * @property {number} dropped The frame in which that claim was dropped, or Infinity.
 * @property {Attempt[]} asked
 * @property {Vote[]} votes
 */

/**
 * @typedef {object} Seal
 * @property {number} frame
 * @property {Majority} by
 * @property {number} liars The job's bound at that time.
 * @property {Poll} poll
 * @property {Outcome} outcome
 */

/** @typedef {{ outcome: Outcome, votes: Vote[], lead: number }} Support */

/**
 * @param {Outcome["type"]} type
 * @param {BlobName[]} blobs
 * @returns {Outcome}
 */
function outcomeFrom(type, blobs) {
  const names = blobs.map(({ digest, size_bytes }) => `${digest} ${size_bytes}`);
  return { type, blobs, key: [type, ...names].join() };
}

/**
 * @param {Vote | null} claim
 * @returns {Poll}
 */
function openPoll(claim) {
  return { claim, dropped: Infinity, asked: [], votes: [] };
}

export class Ballot {
  #kind;
  #runs = openPoll(null);
  /** @type {Poll | null} */
  #onClaim = null;

  polls = [this.#runs];
  /** @type {Ticket[]} */
  tickets = [];
  /** @type {Seal | null} */
  seal = null;

  /** @param {TaskOutline["kind"]} kind */
  constructor(kind) {
    this.#kind = kind;
  }

  /** Whether any vote waits for a seal. */
  get isOpen() {
    return !this.seal && (this.#onClaim !== null || this.#runs.votes.length > 0);
  }

  /** @param {Attempt} attempt */
  ask(attempt) {
    if (!this.seal) ((attempt.position > 0 && this.#onClaim) || this.#runs).asked.push(attempt);
  }

  /**
   * Takes a Done or a Fail, and tells what it was.
   * @param {Attempt} attempt
   * @param {{ outputs: BlobName[], failed: boolean }} reply
   * @param {number} frame
   * @returns {Cast}
   */
  cast(attempt, { outputs, failed }, frame) {
    // After its own blobs, a reply may repeat the task's inputs.
    const own = outputs.slice(0, failed ? 1 : this.#kind.outputs);
    const vote = { attempt, frame, outcome: outcomeFrom(failed ? "failed" : "done", own) };
    if (this.seal) return this.seal.outcome.key === vote.outcome.key ? "holder" : "other";
    if (failed || this.#kind.type === "voted") {
      this.#runs.votes.push(vote);
      return "vote";
    }
    if (this.#kind.type !== "checked") return "holder";
    if (!this.#onClaim) {
      this.#onClaim = openPoll(vote);
      this.polls.push(this.#onClaim);
    }
    if (this.#onClaim.claim?.outcome.key !== vote.outcome.key) return "other";
    return this.#onClaim.votes.push(vote) === 1 ? "claim" : "yes";
  }

  /**
   * @param {Attempt} attempt
   * @param {number} frame
   */
  oppose(attempt, frame) {
    this.#onClaim?.votes.push({ attempt, frame, outcome: outcomeFrom("no", []) });
  }

  /**
   * Gives the attempts that had said yes.
   * @param {number} frame
   */
  dropClaim(frame) {
    const poll = this.#onClaim;
    if (!poll) return [];
    poll.dropped = frame;
    this.#onClaim = null;
    return poll.votes.flatMap(({ attempt, outcome }) => (outcome.type === "done" ? [attempt] : []));
  }

  /**
   * Seals the outcome that `backer` voted for, and gives the attempts for and against it.
   * @param {Attempt} backer
   * @param {Pick<Seal, "frame" | "by" | "liars">} how
   */
  decide(backer, how) {
    const polls = [this.#runs, ...(this.#onClaim ? [this.#onClaim] : [])];
    for (const poll of polls) {
      const outcome = poll.votes.find(({ attempt }) => attempt === backer)?.outcome;
      if (outcome) this.seal = { ...how, poll, outcome };
    }
    const sealed = this.seal?.outcome;
    // A no on a claim does not contradict a failure.
    const votes = polls
      .flatMap((poll) => poll.votes)
      .filter(({ outcome }) => outcome.type !== "no" || sealed?.type === "done");
    const side = (/** @type {boolean} */ backs) =>
      votes.filter((vote) => (vote.outcome.key === sealed?.key) === backs).map((v) => v.attempt);
    return { backers: side(true), others: side(false) };
  }

  /**
   * Each holder's tickets so far.
   * @param {number} frame
   */
  ticketsAt(frame) {
    const drawn = this.tickets.filter((ticket) => ticket.frame <= frame);
    return Map.groupBy(drawn, ({ worker }) => worker);
  }

  /**
   * The outcomes that have votes so far, the best backed first.
   * @param {Poll} poll
   * @param {number} frame
   * @returns {Support[]}
   */
  supportAt(poll, frame) {
    const tickets = this.ticketsAt(frame);
    const all = weightOf([...tickets.values()].flat());
    const cast = poll.votes.filter((vote) => vote.frame <= frame);
    const supports = [...Map.groupBy(cast, ({ outcome }) => outcome.key).values()].map((votes) => {
      const own = weightOf(votes.flatMap(({ attempt }) => tickets.get(attempt.worker) ?? []));
      return { outcome: votes[0].outcome, votes, lead: 2 * own - all };
    });
    return supports.sort((one, other) => other.votes.length - one.votes.length);
  }
}

/** @param {Ticket[]} tickets */
export function weightOf(tickets) {
  return tickets.reduce((sum, { weight }) => sum + weight, 0);
}

/**
 * The latest attempt of each worker that was asked and has not answered the question.
 * @param {Poll} poll
 * @param {number} frame
 */
export function missingAt({ asked, votes }, frame) {
  const drawn = asked.filter((attempt) => attempt.drawn <= frame);
  const latest = new Map(drawn.map((attempt) => [attempt.worker, attempt]));
  for (const vote of votes) if (vote.frame <= frame) latest.delete(vote.attempt.worker);
  return [...latest.values()].filter(({ done }) => done > frame);
}
