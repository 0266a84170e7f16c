// Runs the `proctor` binary: a devnet that can be restarted, and single commands.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFile, rm } from "node:fs/promises";
import { join } from "node:path";
import { setTimeout as pause } from "node:timers/promises";

const BINARY = process.env.PROCTOR ?? assert.fail("PROCTOR must name the binary");
/** No process outlives this, whatever becomes of the test. */
const LIFETIME_MS = 600_000;

/** @param {string[]} words */
function launch(words) {
  const child = spawn(BINARY, words, { stdio: ["ignore", "ignore", "pipe"], timeout: LIFETIME_MS });
  let stderr = "";
  child.stderr.on("data", (text) => {
    stderr += text;
  });
  return { child, ended: once(child, "close").then(([status]) => ({ status, stderr })) };
}

/**
 * @param {number} expectedStatus
 * @param {...string} words
 */
export async function proctor(expectedStatus, ...words) {
  const { status, stderr } = await launch(words).ended;
  assert.equal(status, expectedStatus, stderr);
}

export class Devnet {
  url = "";
  #flags;
  /** @type {ReturnType<typeof launch> | null} */
  #process = null;

  /**
   * @param {string} dir
   * @param {string[]} flags
   */
  constructor(dir, flags) {
    this.dir = dir;
    this.#flags = flags;
  }

  /** Starts on a free port, and on the same one after a stop. */
  async start() {
    const ready = join(this.dir, "node.json");
    await rm(ready, { force: true });
    const port = this.url ? new URL(this.url).port : "0";
    this.#process = launch(["devnet", "--dir", this.dir, "--port", port, ...this.#flags]);
    for (;;) {
      const text = await readFile(ready, "utf8").catch(() => null);
      if (text) {
        this.url = JSON.parse(text).url;
        return;
      }
      /** @type {{ stderr: string } | null} */
      const ended = await Promise.race([this.#process.ended, pause(20, null)]);
      if (ended) assert.fail(ended.stderr);
    }
  }

  /** Stops as a crash would. */
  async stop() {
    this.#process?.child.kill("SIGKILL");
    await this.#process?.ended;
  }

  /**
   * @param {string} method
   * @param {...unknown} params
   */
  async call(method, ...params) {
    const response = await fetch(this.url, {
      method: "POST",
      headers: { "content-type": "application/json", connection: "close" },
      body: JSON.stringify({ jsonrpc: "2.0", id: 1, method, params }),
    });
    const { result, error } = await response.json();
    assert.equal(error, undefined, error?.message);
    return result;
  }
}
