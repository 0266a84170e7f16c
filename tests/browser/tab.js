// A browser tab that fails its test on a console error, a dialog or a request to another place.

import assert from "node:assert/strict";
import { chromium } from "playwright-core";

/** @import { TestContext } from "node:test" */
/** @import { Browser, BrowserContextOptions, Page as Tab } from "playwright-core" */

export function launchBrowser() {
  return chromium.launch({
    executablePath: process.env.CHROMIUM,
    args: ["--disable-gpu", "--disable-quic"],
  });
}

/**
 * @param {TestContext} test
 * @param {Browser} browser
 * @param {string} address
 * @param {BrowserContextOptions & { tolerated?: RegExp }} options
 */
export async function openTab(test, browser, address, { tolerated, ...options } = {}) {
  const tab = await browser.newPage({ viewport: { width: 1360, height: 900 }, ...options });
  tab.setDefaultTimeout(120_000);
  /** @type {string[]} */
  const problems = [];
  const home = new URL(address.split("#")[0]).href;
  tab.on("console", (message) => {
    if (message.type() === "error" && !tolerated?.test(message.text()))
      problems.push(message.text());
  });
  tab.on("pageerror", (error) => problems.push(error.stack ?? error.message));
  tab.on("dialog", (dialog) => {
    problems.push(`a dialog says ${dialog.message()}`);
    dialog.dismiss();
  });
  tab.on("request", (request) => {
    if (request.url().split("#")[0] !== home) problems.push(`a request to ${request.url()}`);
  });
  test.after(async () => {
    await tab.close();
    assert.deepEqual(problems, []);
  });
  await tab.goto(address);
  return tab;
}

/**
 * How many tasks the legend counts in a state.
 * @param {Tab} tab
 * @param {TaskState} state
 */
export async function tasksIn(tab, state) {
  const digits = await tab.locator(`.legend [value=${state}] b`).innerText();
  return Number(digits.replaceAll(",", ""));
}

/**
 * The graph's pixels.
 * @param {Tab} tab
 */
export function picture(tab) {
  const canvas = tab.locator(".graph canvas");
  return canvas.evaluate((/** @type {HTMLCanvasElement} */ canvas) => canvas.toDataURL());
}

/**
 * @param {Tab} tab
 * @param {string} text
 */
export async function search(tab, text) {
  await tab.getByRole("searchbox").fill(text);
  await tab.keyboard.press("Enter");
}

/**
 * Waits for a heading.
 * @param {Tab} tab
 * @param {string | RegExp} name
 */
export function headed(tab, name) {
  return tab.getByRole("heading", { name, exact: true }).waitFor();
}
