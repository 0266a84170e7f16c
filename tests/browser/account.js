// An account that signs its own transactions, as docs/formats.md describes them. It says what no
// honest program would, and answers thousands of tasks without computing anything.

import assert from "node:assert/strict";
import { createHash, generateKeyPairSync, sign } from "node:crypto";

/** @import { Devnet } from "./network.js" */

const HOUR_MS = 3_600_000;

/** @param {number} size */
const unsigned = (size) => (/** @type {number} */ value) => {
  const bytes = Buffer.alloc(8);
  bytes.writeBigUInt64LE(BigInt(value));
  return bytes.subarray(0, size);
};
const [u8, u16, u32, u64] = [1, 2, 4, 8].map(unsigned);
const join = (/** @type {Buffer[]} */ ...parts) => Buffer.concat(parts);
const list = (/** @type {Buffer[]} */ items) => Buffer.concat([u32(items.length), ...items]);
const text = (/** @type {string} */ value) =>
  join(u32(Buffer.byteLength(value)), Buffer.from(value));
const sha3 = (/** @type {Buffer} */ bytes) => createHash("sha3-256").update(bytes).digest();
const blob = (/** @type {number} */ seed) => join(sha3(u32(seed)), u64(1_000_000));
const attemptId = (/** @type {AttemptId} */ { job, task, number }) =>
  join(u64(job), u32(task), u32(number));

const KINDS = { compute: 1, fallible: 4, voted: 6, checked: 7 };

/**
 * A job of a workload that no worker knows, so only an account of this file claims it.
 * @param {string} target
 * @param {{ kind: keyof typeof KINDS, reads: number[] }[]} graph Each task reads earlier ones.
 * @param {{ tag: number, runMs?: number, moves?: boolean }} terms Its leases, and its longest
 *   allowance, outlast a test.
 */
function submission(target, graph, { tag, runMs = HOUR_MS, moves = false }) {
  const tasks = graph.map(({ kind, reads }, step) => {
    const inputs = reads.map((task) => join(u8(1), u32(task), u32(0)));
    const relays = kind === "fallible" ? [u16(0)] : [];
    return join(u8(KINDS[kind]), u8(1), ...relays, u32(step), list(inputs), list([]));
  });
  const waits = Array(3).fill(u64(HOUR_MS));
  // With this time to fetch, a waiting attempt is moved long before a running one is overdue.
  const [policy, fetchMs] = moves ? [0, 2_000] : [1, 0];
  const terms = [u8(policy), u64(runMs), u64(fetchMs), u16(1024), u16(8), u32(1), ...waits];
  const bounds = [u64(1_000_000), u64(1_000), u64(1 << 30)];
  const needs = [u32(999), u64(0), u64(0), u64(0)];
  const head = [u64(tag), Buffer.from(target, "hex"), list([]), blob(0)];
  return join(...head, ...needs, ...terms, ...bounds, list([]), list(tasks));
}

/**
 * The digest of the blob that `seed` stands for.
 * @param {number} seed
 */
export function digestOf(seed) {
  return blob(seed).subarray(0, 32).toString("hex");
}

export const operation = {
  register: (/** @type {string} */ endpoint) => join(u8(1), list([text(endpoint)])),
  claim: (/** @type {number} */ job) => join(u8(6), u64(job)),
  withdraw: (/** @type {number} */ job) => join(u8(7), u64(job)),
  done: (/** @type {AttemptId} */ id) => operation.doneWith(id, [id.task]),
  doneWith: (/** @type {AttemptId} */ id, /** @type {number[]} */ seeds) =>
    join(u8(8), attemptId(id), list(seeds.map(blob))),
  fail: (/** @type {AttemptId} */ id, /** @type {number[]} */ seeds) =>
    join(u8(9), attemptId(id), list(seeds.map(blob))),
  reject: (/** @type {AttemptId} */ id, /** @type {number[]} */ ...inputs) =>
    join(u8(10), attemptId(id), list(inputs.map(u32))),
  accept: (/** @type {AttemptId} */ id) => join(u8(11), attemptId(id)),
  upgrade: (/** @type {number} */ rules) => join(u8(14), u16(rules)),
  heartbeat: (/** @type {number} */ slots) => join(u8(16), u16(slots), u32(120_000)),
  rest: () => join(u8(17), u8(0)),

  /**
   * @param {string} target
   * @param {number[][]} reads For each task, the earlier tasks that it reads.
   */
  submit(target, reads, { moves = false } = {}) {
    const graph = reads.map((reads) => ({ kind: /** @type {const} */ ("compute"), reads }));
    return join(u8(3), submission(target, graph, { tag: reads.length, moves }));
  },

  /**
   * A job against one liar.
   * @param {string} target
   * @param {Parameters<typeof submission>[1]} graph
   * @param {Parameters<typeof submission>[2] & { leadBits: number }} terms
   */
  submitVoted: (target, graph, terms) =>
    join(u8(15), submission(target, graph, terms), u32(1), u32(0), u32(1024 * terms.leadBits)),
};

export class Account {
  #keys = generateKeyPairSync("ed25519");
  #devnet;
  address = this.#keys.publicKey
    .export({ format: "der", type: "spki" })
    .subarray(-32)
    .toString("hex");

  /** @param {Devnet} devnet */
  constructor(devnet) {
    this.#devnet = devnet;
  }

  /**
   * A transaction in base64.
   * @param {Buffer[]} operations
   */
  async sign(operations) {
    const { genesis, head } = await this.#devnet.call("proctor_status");
    const sender = Buffer.from(this.address, "hex");
    // Upgrade and the operations after it are of rules 2.
    const version = operations.some(([type]) => type >= 14) ? 2 : 1;
    const body = join(u8(version), sender, u64(head.transactions), u32(0), list(operations));
    const hash = sha3(join(Buffer.from("proctor/transaction/1\0"), body));
    const tag = Buffer.from("proctor/transaction-signature/1\0");
    const signature = sign(
      null,
      join(tag, Buffer.from(genesis, "hex"), hash),
      this.#keys.privateKey,
    );
    return join(body, signature).toString("base64");
  }

  /**
   * Sends one transaction and waits for its block.
   * @param {Buffer[]} operations
   * @returns {Promise<{ hash: string, height: number, refusals: unknown[] }>}
   */
  async commit(operations) {
    const outcome = await this.#devnet.call("proctor_commit", await this.sign(operations));
    assert.equal(outcome.status, "included", JSON.stringify(outcome));
    return outcome;
  }
}
