// Moving jobs and resting workers in the explorer. The tests run in this order.

import assert from "node:assert/strict";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { Account, operation } from "./account.js";
import { Devnet } from "./network.js";
import { launchBrowser, openTab } from "./tab.js";

const scratch = await mkdtemp(join(tmpdir(), "proctor-browser-"));
const devnet = new Devnet(join(scratch, "net"), ["--workers", "0"]);
const [fast, slow] = [new Account(devnet), new Account(devnet)];
const browser = await launchBrowser();
const at = (/** @type {string} */ view) => new URL(`#/${view}`, devnet.url).href;

before(() => devnet.start());
after(async () => {
  await browser.close();
  await devnet.stop();
  await rm(scratch, { recursive: true });
});

/** The first job's attempt events, each with its block. */
async function history() {
  /** @type {HistoryPage} */
  const { entries } = await devnet.call("explorer_history", 1);
  return entries
    .flatMap((entry) => (entry.type === "block" ? [entry] : []))
    .flatMap(({ height, events }) =>
      events.flatMap((event) => ("attempt" in event ? [{ height, ...event }] : [])),
    );
}

test("closes an attempt that was moved or overtaken, and says why", async (t) => {
  for (const worker of [fast, slow]) {
    await worker.commit([operation.register("/ip4/127.0.0.1/tcp/1"), operation.heartbeat(1)]);
  }
  await fast.commit([operation.submit(fast.address, [[], [], [], []], { moves: true })]);
  const claims = await Promise.all([fast, slow].map((one) => one.sign([operation.claim(1)])));
  await devnet.call("proctor_send", ...claims);
  for (let answered = 0; answered < 4; ) {
    t.signal.throwIfAborted();
    const own = (await history()).filter((e) => e.type === "assigned" && e.worker === fast.address);
    for (const { attempt } of own.slice(answered)) {
      await fast.commit([operation.done(attempt)]);
      await fast.commit([operation.accept(attempt)]);
      answered++;
    }
  }
  const events = await history();
  const [moved, overtaken] = ["moved", "overtaken"].map(
    (type) => events.find((event) => event.type === type) ?? assert.fail(`nothing was ${type}`),
  );

  const tab = await openTab(t, browser, at(`job/1?task=${moved.attempt.task}`));
  await tab.getByText(`Moved to ${fast.address.slice(0, 8)} before it started`).waitFor();
  await tab.locator(".figures > *", { hasText: "Moves" }).first().waitFor();
  await tab.goto(at(`job/1?task=${overtaken.attempt.task}`));
  await tab.getByText("Slower than its peers, so others were asked too").waitFor();
  await tab.getByText("Overtaken by a later attempt").waitFor();
  await tab.goto(at(`job/1?block=${moved.height}`));
  await tab.getByText("1 task moved to a free worker").waitFor();
});

test("shows each worker's slots, and why one rests", async (t) => {
  const { height } = await slow.commit([operation.heartbeat(7), operation.rest()]);
  const tab = await openTab(t, browser, at("workers"));
  const row = tab.locator("tr", { hasText: slow.address.slice(0, 8) });
  await row.getByText("Resting: unreachable").waitFor();
  await row.getByRole("cell", { name: "7", exact: true }).waitFor();
  await tab.goto(at(`account/${slow.address}`));
  await tab.getByText("others cannot reach it at the addresses that it advertises").waitFor();
  await tab.goto(at(`block/${height}`));
  await tab.locator(".operation", { hasText: /Heartbeat.*slots.*7.*silence/is }).waitFor();
  await tab.locator(".operation", { hasText: /Rest.*trouble.*unreachable/is }).waitFor();
});
