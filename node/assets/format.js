// Numbers and names as people read them.

const GROUPED = new Intl.NumberFormat("en");
const THREE_DIGITS = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
/** One bit of a lead or of a ticket's weight, in the contract's units. */
export const BIT = 1024;

/** @param {number} number */
export function count(number) {
  return GROUPED.format(number);
}

/** @param {number} number */
export function roughly(number) {
  return THREE_DIGITS.format(number);
}

/**
 * @param {number} number
 * @param {string} noun
 */
export function plural(number, noun) {
  return `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
}

/** @param {number} sizeBytes */
export function bytes(sizeBytes) {
  const units = ["B", "kB", "MB", "GB", "TB", "PB", "EB"];
  let size = Number(sizeBytes);
  let unit = 0;
  for (; size >= 999.5 && unit < units.length - 1; unit++) size /= 1000;
  return `${roughly(size)} ${units[unit]}`;
}

/** @param {number} weight */
export function bits(weight) {
  return `${roughly(weight / BIT)} ${Math.abs(weight) === BIT ? "bit" : "bits"}`;
}

/** @param {number} millionths */
export function percent(millionths) {
  return `${millionths / 10_000}%`;
}

/** @param {number} spanMs */
export function duration(spanMs) {
  if (spanMs < 1000) return `${spanMs} ms`;
  const seconds = Math.round(spanMs / 1000);
  if (seconds < 60) return `${roughly(spanMs / 1000)} s`;
  const minutes = Math.floor(seconds / 60);
  if (minutes < 60) return `${minutes} min ${seconds % 60} s`;
  return `${count(Math.floor(minutes / 60))} h ${minutes % 60} min`;
}

/** @param {string} name A name in snake case. */
export function words(name) {
  return name.charAt(0).toUpperCase() + name.slice(1).replaceAll("_", " ");
}

/** @param {number} code */
export function workloadName(code) {
  return { 1: "Matrix product", 2: "Sort", 3: "WebAssembly" }[code] ?? `Workload ${code}`;
}

/**
 * Spells out control and direction characters, with which a sender could disguise its text.
 * @param {string} text
 */
export function printable(text) {
  return text.replace(/[\p{Cc}\p{Cf}]/gu, (sign) => `\\u{${sign.codePointAt(0)?.toString(16)}}`);
}
