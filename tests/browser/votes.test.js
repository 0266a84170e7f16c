// Voted jobs in the explorer, live and then in a report. The tests run in this order.

import assert from "node:assert/strict";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { fileURLToPath, pathToFileURL } from "node:url";
import { Account, digestOf, operation } from "./account.js";
import { Election } from "./election.js";
import { Devnet, proctor } from "./network.js";
import { headed, launchBrowser, openTab, picture, tasksIn } from "./tab.js";

/** @import { Page as Tab } from "playwright-core" */

const [RIGHT, WRONG, NEXT] = [1, 2, 3];
const [right, wrong, next] = [RIGHT, WRONG, NEXT].map(
  (seed) => `${digestOf(seed).slice(0, 12)} 1 MB`,
);
/** @type {{ kind: "voted", reads: number[] }} */
const VOTED = { kind: "voted", reads: [] };

const scratch = await mkdtemp(join(tmpdir(), "proctor-browser-"));
const devnet = new Devnet(
  join(scratch, "net"),
  "--workers 3 --byzantine 0.34 --strategy corrupt".split(" "),
);
const voters = Array.from({ length: 4 }, () => new Account(devnet));
const browser = await launchBrowser();
const at = (/** @type {string} */ view) => new URL(`#/${view}`, devnet.url).href;
const election = () => new Election(devnet, voters);

before(() => devnet.start());
after(async () => {
  await browser.close();
  await devnet.stop();
  await rm(scratch, { recursive: true });
});

/**
 * Waits until the selected task's ballot has this line, whatever its white space.
 * @param {Tab} tab
 * @param {...string} parts
 */
function ballotSays(tab, ...parts) {
  const quoted = parts.map((part) => part.replace(/[.()]/g, "\\$&").replaceAll("#", "\\d+"));
  const hasText = new RegExp(`^${quoted.join("\\s*")}$`);
  return tab.getByRole("region", { name: "Votes" }).locator("li, h4").filter({ hasText }).waitFor();
}

/**
 * @param {Tab} tab
 * @param {string} name
 */
function legendSays(tab, name) {
  return tab.getByRole("button", { name, exact: true }).waitFor();
}

test("shows a program's run among a liar", async (t) => {
  const file = fileURLToPath(new URL("../../examples/wordcount/job.toml", import.meta.url));
  await proctor(0, "run", file, "--node", devnet.url);
  const { tasks, outputs, figures } = await devnet.call("proctor_job", 1, 2);
  const tab = await openTab(t, browser, at("job/1"));
  await tab.getByText("The job finished.").waitFor();
  await tab.getByText("What this job seals is right if at most 1 worker lies.").waitFor();
  assert.deepEqual(
    [await tasksIn(tab, "done"), await tasksIn(tab, "accepted")],
    [tasks - outputs, outputs],
  );
  assert.equal(figures.barred.length, 1);
  await tab.locator(".barred").getByRole("link", { name: /^task/ }).click();
  await ballotSays(
    tab,
    `${figures.barred[0].slice(0, 8)} was barred from the job for voting against the seal.`,
  );
});

test("follows the votes on a task to its seal, and shows the liar barred", async (t) => {
  for (const voter of voters) await voter.commit([operation.register("/ip4/127.0.0.1/tcp/1")]);
  const job = await election().start([VOTED, { kind: "voted", reads: [0] }]);
  const tab = await openTab(t, browser, at(`job/${job.job}?task=0`));
  await headed(tab, "2 attempts");
  assert.equal(await tab.getByText("has yet to answer").count(), 2);

  const liar = await job.vote(0, 0, WRONG);
  await ballotSays(tab, `1 vote for ${wrong}`, liar);
  await legendSays(tab, "Unsealed 1");
  const first = await job.vote(0, 1, RIGHT);
  await headed(tab, "3 attempts");
  await ballotSays(tab, "Not sealed.");
  const unsealed = await picture(tab);
  const second = await job.vote(0, 2, RIGHT);
  await ballotSays(
    tab,
    "Sealed by count in block #: 2 workers backed it, and the bound on liars was 1.",
  );
  await ballotSays(tab, `2 votes for ${right}`, `${first}, ${second}`);
  await ballotSays(tab, `${liar} was barred from the job for voting against the seal.`);
  assert.notEqual(await picture(tab), unsealed);

  await job.vote(1, 0, NEXT);
  await job.vote(1, 1, NEXT);
  await job.accept(1);
  await legendSays(tab, "Accepted 1");
  assert.equal(await tasksIn(tab, "done"), 1);
  assert.match(
    await tab.locator(".attempts > li").first().innerText(),
    /Voted for.*Outvoted.*Barred from the job/s,
  );
  assert.equal(
    await tab.locator(".barred").innerText(),
    `Barred for voting against a seal: ${liar} on task 0`,
  );
  assert.equal(
    await tab.locator(".lane", { hasText: "barred" }).locator(".account").innerText(),
    liar,
  );

  await tab.getByRole("button", { name: "Next setback" }).click();
  await legendSays(tab, "Dissent 1");
  await tab.getByRole("link", { name: "Close" }).click();
  await tab.getByText(`${liar} was barred for voting against the seal of task 0`).waitFor();
  await tab.getByText("1 task sealed by count").waitFor();
  await tab.getByRole("button", { name: "Previous block" }).click();
  await tab.getByText("1 task got votes").waitFor();
  assert.equal(await tasksIn(tab, "done"), 0);

  await tab.goto(at("workers"));
  await headed(tab, "Workers");
  const bars = (await tab.locator("th").allInnerTexts()).indexOf("Bars");
  const barsOf = (/** @type {string} */ name) =>
    tab.locator("tr", { hasText: name }).locator("td").nth(bars).innerText();
  assert.deepEqual([await barsOf(liar), await barsOf(first)], ["1", "0"]);
});

test("shows yes and no on a claim, and a claim that was dropped", async (t) => {
  const job = await election().start([VOTED, { kind: "checked", reads: [0] }]);
  await job.vote(0, 0, RIGHT);
  await job.vote(0, 1, RIGHT);
  const no = (/** @type {number} */ number) => job.answer(1, number, operation.reject);
  const [liar, noes] = [await job.vote(1, 0, WRONG), [await no(1), await no(2)]];
  const [head, doubter] = [await job.vote(1, 3, NEXT), await no(4)];
  // A yes repeats the task's input after the claim.
  const backer = await job.vote(1, 5, NEXT, RIGHT);

  const tab = await openTab(t, browser, at(`job/${job.job}?task=1`));
  await ballotSays(tab, `Claim of ${liar}`, "dropped");
  await ballotSays(tab, `1 vote yes on ${wrong}`, liar);
  await ballotSays(tab, "2 votes no", noes.join(", "));
  await ballotSays(tab, `2 votes yes on ${next}`, `${head}, ${backer}`);
  await ballotSays(tab, "1 vote no", doubter);
  const attempts = await tab.locator(".attempts > li").allInnerTexts();
  assert.match(attempts[0], /Claimed.*The claim was dropped/s);
  assert.match(attempts[4], /checks a claim.*Voted no on the claim.*Outvoted/s);
  assert.match(attempts[5], /Voted yes on.*Sealed by count/s);
  assert.equal(await tab.locator(".barred").count(), 0);
});

test("shows late and missing votes, and a failure that they seal", async (t) => {
  const job = await election().start([VOTED], { runMs: 400 });
  const tab = await openTab(t, browser, at(`job/${job.job}?task=0`));
  await tab.getByText("is overdue, and may still answer").nth(2).waitFor();
  const fail = (/** @type {number} */ number) =>
    job.answer(0, number, (attempt) => operation.fail(attempt, [WRONG]));
  const late = [await fail(2), await fail(0)];
  await ballotSays(tab, `2 votes for the failure ${wrong}`, `${late[0]} (late), ${late[1]} (late)`);
  await tab.getByText("had not answered when its assignment was taken back").waitFor();
  await tab.getByText("Failure sealed by count").waitFor();
  await job.accept(0);
  await tab.getByText("Ended: task 0 fails, as other workers confirmed").waitFor();
  await legendSays(tab, "Failed 1");
});

test("shows tickets, their weights and a seal by lead", async (t) => {
  const job = await election().start([VOTED], { leadBits: 1.5, claimants: 4 });
  const tab = await openTab(t, browser, at(`job/${job.job}?task=0`));
  await ballotSays(tab, "1 ticket, 1.58 bits");
  const holder = await job.vote(0, 0, RIGHT);
  await ballotSays(
    tab,
    "Sealed by lead in block #: its tickets led by 1.58 bits, and it takes 1.5 bits.",
  );
  await ballotSays(tab, `1 vote for ${right}, lead 1.58 bits`, holder);
  await ballotSays(tab, `${holder} 1 ticket, 1.58 bits`);
  await tab.getByText("at most 1 in 2.82. So far: 0 seals by count and 1 by lead.").waitFor();
});

test("a job that proves its bound false promises nothing", async (t) => {
  const job = await election().start([VOTED, VOTED], { claimants: 4 });
  for (const task of [0, 1]) {
    await job.vote(task, 0, WRONG);
    await job.vote(task, 1, RIGHT);
    await job.vote(task, -1, RIGHT);
  }
  const tab = await openTab(t, browser, at(`job/${job.job}`));
  await tab.getByText(/^The job ended: more than 1 of its workers voted against/).waitFor();
  assert.match(
    await tab.locator(".promise").innerText(),
    /^The job assumed .* Nothing that it sealed can be trusted\.$/,
  );
  await tab.locator(".barred").getByRole("link", { name: "task 0" }).click();
  await tab.getByText("That bound proved false, so the seal is void.").waitFor();
});

test("a Reject brings more holders, and bars one that gives other outputs", async (t) => {
  const job = await election().start([VOTED, { kind: "fallible", reads: [0] }]);
  const holders = [await job.vote(0, 0, RIGHT), await job.vote(0, 1, RIGHT)];
  await job.answer(1, 0, (attempt) => operation.reject(attempt, 0));
  const tab = await openTab(t, browser, at(`job/${job.job}`));
  await tab.getByText("1 task wanted more holders").waitFor();
  await tab
    .getByText(new RegExp(`on task 1 rejected ${holders[0]} on task 0, ${holders[1]}`))
    .waitFor();
  await tab.getByText("A Fallible task's output takes no vote").waitFor();

  const liar = await job.vote(0, 2, WRONG);
  await job.vote(0, 3, RIGHT);
  await job.vote(1, 1, NEXT);
  await legendSays(tab, "Done 2");
  await tab.goto(at(`job/${job.job}?task=0`));
  await ballotSays(tab, `${liar} was barred from the job for voting against the seal.`);
  await ballotSays(tab, `2 votes for ${right}`, holders.join(", "));
  await tab.getByText("Done with other outputs").waitFor();
  await tab.goto(at(`job/${job.job}?task=1`));
  await headed(tab, "Task 1");
  assert.equal(await tab.getByRole("region", { name: "Votes" }).count(), 0);
});

test("blocks show an upgrade and a voted submission", async (t) => {
  const [source] = voters;
  const submit = operation.submitVoted(source.address, [VOTED], { tag: 0, leadBits: 20 });
  const { height } = await source.commit([operation.upgrade(2), submit]);
  const tab = await openTab(t, browser, at(`block/${height}`));
  await headed(tab, `Block ${height}`);
  const [upgrade, voted] = ["Upgrade", "Submit voted"].map((hasText) =>
    tab.locator(".operation", { hasText }),
  );
  assert.match(await upgrade.innerText(), /rules\s+2\s+Refused: the chain has rules 2 already/);
  assert.match(await voted.innerText(), /tasks\s+1\s.*liars\s+1\s+tolerate\s+0%\s+lead\s+20 bits/s);
  await tab.goto(at(`job/${(await devnet.call("proctor_status")).jobs_submitted}`));
  await tab.getByText("No task has been drawn. The job's terms assume that at most 1").waitFor();
});

test("a report shows every ballot as the node did, also on a phone", async (t) => {
  const views = ["1?task=0", "2?task=0", "3?task=1", "4?task=0", "5?task=0", "6?task=1"];
  const read = async (/** @type {string} */ page, /** @type {boolean} */ offline) => {
    const texts = [];
    for (const view of views) {
      const viewport = { width: 360, height: 740 };
      const tab = await openTab(t, browser, `${page}#/job/${view}`, { offline, viewport });
      await tab
        .getByText(/^(Failure s|S)ealed by/)
        .first()
        .waitFor();
      assert.ok((await tab.evaluate(() => document.documentElement.scrollWidth)) <= 360, view);
      texts.push(await tab.locator(".promise, .barred, .story").allInnerTexts());
      await tab.close();
    }
    return texts;
  };
  const live = await read(devnet.url, false);
  await devnet.stop();
  const file = join(scratch, "report.html");
  await proctor(0, "audit", devnet.dir, "--html", file);
  assert.deepEqual(await read(pathToFileURL(file).href, true), live);
});
