// The explorer as a user meets it, on one devnet. The tests build on each other, in this order.

import assert from "node:assert/strict";
import { mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { pathToFileURL } from "node:url";
import { Account, operation } from "./account.js";
import { Devnet, proctor } from "./network.js";
import { headed, launchBrowser, openTab, picture, search, tasksIn } from "./tab.js";

const MARKUP = "</script><img/src=x/onerror=alert(1)><!--";
const DISGUISED = `\u202e\u001b[2J${MARKUP}`;

const scratch = await mkdtemp(join(tmpdir(), "proctor-browser-"));
const devnet = new Devnet(
  join(scratch, "net"),
  "--workers 8 --byzantine 0.25 --strategy reject".split(" "),
);
const stranger = new Account(devnet);
const browser = await launchBrowser();
const at = (/** @type {string} */ view) => new URL(`#/${view}`, devnet.url).href;
let hostileHeight = 0;

before(() => devnet.start());
after(async () => {
  await browser.close();
  await devnet.stop();
  await rm(scratch, { recursive: true });
});

/** Sorts in a graph so large that the liars are all but sure to be drawn for a merge. */
async function sortWithLiars() {
  const lines = Array.from({ length: 5000 }, (_, index) => `${(index * 7919) % 5003}\n`);
  const [input, output] = [join(scratch, "lines.txt"), join(scratch, "sorted.txt")];
  await writeFile(input, lines.join(""));
  await proctor(0, "sort", input, "-o", output, "--parts", "8", "--node", devnet.url);
}

/**
 * Steps to a block in which a Reject rolls a task back, and gives that Reject's line. A busy machine
 * may have missed deadlines before it.
 * @param {import("playwright-core").Page} tab
 */
async function firstRollback(tab) {
  const story = tab.getByRole("complementary");
  const rejects = story.getByRole("listitem").filter({ hasText: / rejected \s*[0-9a-f]{8}/ });
  for (let presses = 0; presses < 100; presses++) {
    await tab.getByRole("button", { name: "Next setback" }).click();
    if (/tasks? rolled back/.test(await story.innerText()) && (await rejects.count()) > 0) {
      assert.ok((await tasksIn(tab, "rejected")) > 0);
      return rejects.first();
    }
  }
  return assert.fail("the job shows no rollback");
}

test("follows a job with liars to its end, and replays its rollback", async (t) => {
  const tab = await openTab(t, browser, at("job/1"));
  await headed(tab, "There is no job 1 here");
  await sortWithLiars();
  await tab.getByText("The job finished.").waitFor();
  const summary = await devnet.call("proctor_job", 1);
  assert.equal(await tasksIn(tab, "accepted"), summary.outputs);
  assert.equal(await tasksIn(tab, "assigned"), 0);
  assert.match(await tab.locator(".scales").innerText(), /On chain.*kB\s+Data declared.*kB/s);
  const drawn = (await tab.locator(".tally").allInnerTexts()).map((text) =>
    Number.parseInt(text, 10),
  );
  assert.equal(
    drawn.reduce((sum, draws) => sum + draws),
    summary.tally.assignments,
  );
  const finished = await picture(tab);

  await tab.getByRole("slider").fill("0");
  assert.equal(await tasksIn(tab, "waiting"), summary.tasks);
  assert.notEqual(await picture(tab), finished);

  const reject = await firstRollback(tab);
  const story = tab.getByRole("complementary");
  const [accuser] = await reject.locator(".account").allInnerTexts();
  await reject.getByRole("link", { name: /^task/ }).last().click();
  await headed(tab, /^Task \d+$/);
  const attempts = await story.innerText();
  assert.match(attempts, /Drawn\s+block \d+\s+Done\s+[0-9a-f]{12}/);
  assert.match(attempts, new RegExp(`Rejected by ${accuser} on task.*Rolled back`, "s"));

  const shared = await openTab(t, browser, tab.url());
  await headed(shared, /^Task \d+$/);
  assert.equal(await shared.getByRole("complementary").innerText(), attempts);

  await tab.getByRole("button", { name: "Replay" }).click();
  await tab.getByRole("button", { name: "Pause" }).waitFor();
  await tab.getByRole("button", { name: "Replay" }).waitFor();
  assert.equal(await tasksIn(tab, "accepted"), summary.outputs);
});

test("the keyboard reaches the graph, the slider, the timeline and the search", async (t) => {
  const tab = await openTab(t, browser, at("job/1"));
  await tab.getByText("The job finished.").waitFor();
  const tabTo = async (/** @type {string} */ selector) => {
    for (let presses = 0; (await tab.locator(`${selector}:focus`).count()) === 0; presses++) {
      assert.ok(presses < 200, `Tab never reaches ${selector}`);
      await tab.keyboard.press("Tab");
    }
  };
  await tabTo(".graph canvas");
  await tab.keyboard.press("ArrowRight");
  await tab.keyboard.press("ArrowRight");
  assert.match(await tab.getByRole("complementary").innerText(), /Level\s+1\n/);
  await tab.keyboard.press("Escape");
  await tabTo("[type=range]");
  await tab.keyboard.press("Home");
  await tab.getByText("The job was submitted.").waitFor();
  await tabTo(".lane canvas");
  await tab.keyboard.press("ArrowRight");
  await headed(tab, /^Task \d+$/);
  await tab.keyboard.type("/block 2\n");
  await headed(tab, "Block 2");
});

test("finds blocks, transactions, workers and outputs, whole or by their first digits", async (t) => {
  const tab = await openTab(t, browser, at("blocks"));
  const { head } = await devnet.call("proctor_status");
  const block = await devnet.call("proctor_block", head.height);
  const [worker] = await devnet.call("proctor_workers");
  await search(tab, block.hash);
  await headed(tab, `Block ${head.height}`);
  await search(tab, worker.address.slice(0, 10).toUpperCase());
  await headed(tab, `Worker ${worker.address.slice(0, 8)}`);
  await tab.getByRole("link", { name: "Job 1" }).waitFor();
  await search(tab, block.transactions[0].hash.slice(0, 11));
  await headed(tab, "1 transaction");
  await search(tab, "job 1");
  await headed(tab, "Job 1");
  await tab.goto(at("job/1?task=0"));
  await tab.locator(".story .digest").first().click();
  await tab
    .getByRole("link", { name: /^Output of job 1, task 0,/ })
    .first()
    .click();
  await headed(tab, "Task 0");
  await search(tab, MARKUP);
  await headed(tab, "Nothing found");
  for (const view of [
    "block/99999",
    "block/x",
    "job/0",
    "job/1?block=x&task=99999",
    "account/%3C",
    "constructor",
  ]) {
    await tab.goto(at("workers"));
    await headed(tab, "Workers");
    await tab.goto(at(view));
    await tab.getByRole("heading", { name: /^(No such|There is no|In block|Not an)/ }).waitFor();
  }
});

/** @param {import("playwright-core").Page} tab */
async function assertShownAsText(tab) {
  await tab.getByText(MARKUP, { exact: true }).waitFor();
  await tab.getByText(`\\u{202e}\\u{1b}[2J${MARKUP}`).waitFor();
  await tab.getByText(/^Refused: /).waitFor();
  await search(tab, stranger.address);
  await headed(tab, `Worker ${stranger.address.slice(0, 8)}`);
  await tab.getByText(MARKUP, { exact: true }).waitFor();
  assert.equal(await tab.locator("img").count(), 0);
}

test("shows a transaction's text as text", async (t) => {
  const sent = await stranger.commit([operation.register(MARKUP), operation.register(DISGUISED)]);
  hostileHeight = sent.height;
  await assertShownAsText(await openTab(t, browser, at(`block/${hostileHeight}`)));
});

test("no view is wider than a phone", async (t) => {
  const phone = {
    viewport: { width: 360, height: 740 },
    colorScheme: /** @type {const} */ ("dark"),
  };
  const [{ first_height }] = await devnet.call("explorer_jobs");
  for (const view of [
    "jobs",
    "job/1?task=9",
    "blocks",
    `block/${first_height}`,
    "workers",
    `account/${stranger.address}`,
  ]) {
    const tab = await openTab(t, browser, at(view), phone);
    await tab
      .locator(view.startsWith("job/") ? ".lane" : ".card")
      .first()
      .waitFor();
    assert.ok((await tab.evaluate(() => document.documentElement.scrollWidth)) <= 360, view);
    await tab.close();
  }
});

test("follows a job of 10,000 tasks through a crash of the node", async (t) => {
  const width = 2500;
  const reads = Array.from({ length: 4 * width }, (_, task) =>
    task < width ? [] : [task - width],
  );
  const level = (/** @type {number} */ level) =>
    Array.from({ length: width }, (_, place) => ({
      job: 2,
      task: level * width + place,
      number: 0,
    }));
  const commit = async (/** @type {Buffer[]} */ operations) =>
    assert.deepEqual((await stranger.commit(operations)).refusals, []);
  // Chromium itself reports each connection that fails while the node is down.
  const tab = await openTab(t, browser, at("job/2"), { tolerated: /net::ERR_(CONNECTION|EMPTY)/ });
  const legend = (/** @type {string} */ name) => tab.getByRole("button", { name }).waitFor();

  await commit([operation.submit(stranger.address, reads), operation.claim(2)]);
  await legend("Assigned 2,500");
  await commit(level(0).map(operation.done));
  await legend("Done 2,500");

  await devnet.stop();
  await tab.getByText("The node does not answer").waitFor();
  await devnet.start();
  await tab.getByText("The node does not answer").waitFor({ state: "detached" });

  await commit(level(1).map(operation.done));
  await commit(level(2).map(operation.done));
  const [liar, ...honest] = level(3);
  await commit([...honest.map(operation.done), operation.reject(liar, 2 * width)]);
  await commit(honest.map(operation.accept));
  await legend("Accepted 2,499");
  assert.equal(await tasksIn(tab, "done"), 3 * width - 1);

  await tab.getByRole("button", { name: "Next setback" }).click();
  await tab.getByRole("link", { name: "task 5000" }).click();
  await headed(tab, "2 attempts");
  const whole = await picture(tab);
  await tab.getByRole("button", { name: "Zoom in" }).click();
  assert.notEqual(await picture(tab), whole);
});

test("an audit's report shows the same views with no node", async (t) => {
  await devnet.stop();
  const file = join(scratch, "report.html");
  await proctor(0, "audit", devnet.dir, "--html", file);
  const tab = await openTab(t, browser, pathToFileURL(file).href, { offline: true });
  await tab.getByText("Audit passed").waitFor();
  await tab.getByRole("link", { name: "Job 1" }).click();
  await firstRollback(tab);
  await search(tab, "job 2");
  await tab.getByRole("button", { name: "Accepted 2,499" }).waitFor();
  await search(tab, `block ${hostileHeight}`);
  await assertShownAsText(tab);
});

test("the report of a damaged log opens at the violation", async (t) => {
  const log = await readFile(join(devnet.dir, "chain.log"));
  log[log.indexOf(MARKUP)] ^= 1;
  const [damaged, file] = [join(scratch, "damaged.log"), join(scratch, "damaged.html")];
  await writeFile(damaged, log);
  await proctor(1, "audit", damaged, "--html", file);
  const tab = await openTab(t, browser, pathToFileURL(file).href, { offline: true });
  await tab.getByText(`Audit failed at block ${hostileHeight}`).waitFor();
  await headed(tab, "This block cannot be read");
  await search(tab, "job 1");
  await tab.getByText("The job finished.").waitFor();
});
