// A voted job whose workers say what a test tells them to.

import assert from "node:assert/strict";
import { operation } from "./account.js";

/** @import { Account } from "./account.js" */
/** @import { Devnet } from "./network.js" */

export class Election {
  #devnet;
  #voters;
  job = 0;

  /**
   * @param {Devnet} devnet
   * @param {Account[]} voters Registered, and the only workers. The first is also source and target.
   */
  constructor(devnet, voters) {
    this.#devnet = devnet;
    this.#voters = voters;
  }

  /**
   * Returns with the first draw made.
   * @param {Parameters<typeof operation.submitVoted>[1]} graph
   * @param {{ leadBits?: number, runMs?: number, claimants?: number }} terms
   */
  async start(graph, { leadBits = 1000, runMs, claimants = 3 } = {}) {
    this.job = (await this.#devnet.call("proctor_status")).jobs_submitted + 1;
    const terms = { tag: this.job, leadBits, runMs };
    await this.asSource(operation.submitVoted(this.#voters[0].address, graph, terms));
    const answers = await Promise.all(
      this.#voters.map((voter, place) =>
        voter.sign([(place < claimants ? operation.claim : operation.withdraw)(this.job)]),
      ),
    );
    // They enter one block, so the first draw has them all even if the claim window has closed.
    await this.#devnet.call("proctor_send", ...answers);
    for (const answer of answers) {
      assert.deepEqual((await this.#devnet.call("proctor_commit", answer)).refusals, []);
    }
    return this;
  }

  /** @param {Buffer} sent */
  asSource(sent) {
    return send(this.#voters[0], sent);
  }

  /**
   * The events of one type about a task.
   * @param {AttemptEvent["type"]} type
   * @param {number} task
   */
  async events(type, task) {
    /** @type {HistoryPage} */
    const { entries } = await this.#devnet.call("explorer_history", this.job);
    return entries
      .flatMap((entry) => (entry.type === "block" ? entry.events : []))
      .flatMap((event) => ("attempt" in event ? [event] : []))
      .filter((event) => event.type === type && event.attempt.task === task);
  }

  /**
   * Answers an attempt, and gives its worker as the page names it.
   * @param {number} task
   * @param {number} number Counts from the latest if it is negative.
   * @param {(attempt: AttemptId) => Buffer} reply
   */
  async answer(task, number, reply) {
    const drawn = (await this.events("assigned", task)).at(number);
    const voter = this.#voters.find(({ address }) => address === drawn?.worker);
    assert.ok(drawn && voter, `task ${task} has no attempt ${number}`);
    await send(voter, reply(drawn.attempt));
    return voter.address.slice(0, 8);
  }

  /**
   * @param {number} task
   * @param {number} number
   * @param {...number} seeds Of the blobs in its Done.
   */
  vote(task, number, ...seeds) {
    return this.answer(task, number, (attempt) => operation.doneWith(attempt, seeds));
  }

  /** @param {number} task */
  async accept(task) {
    const [{ attempt }] = await this.events("decided", task);
    await this.asSource(operation.accept(attempt));
  }
}

/**
 * @param {Account} account
 * @param {Buffer} sent
 */
async function send(account, sent) {
  assert.deepEqual((await account.commit([sent])).refusals, []);
}
