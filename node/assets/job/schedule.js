// A job's past, folded from its events, so that any of its blocks can be shown at once.

import { Ballot } from "./ballot.js";

/**
 * One thing that happened to an attempt.
 * @typedef {object} Step
 * @property {number} frame
 * @property {AttemptEvent["type"] | "blamed" | "outvoted"} type
 * @property {TaskState | null} setback
 * @property {Attempt[]} others Whom it rejected, or who rejected it.
 * @property {AttemptEvent} event
 */

/**
 * @typedef {object} Attempt
 * @property {Task} task
 * @property {number} number
 * @property {string} worker
 * @property {number} position Its place in the task's list of relays, or 1 to vote on a claim.
 * @property {number} drawn The frame of the draw.
 * @property {number} closed The frame in which it stopped being open, or Infinity.
 * @property {number} overdue The frame in which it became late and stayed open, or Infinity.
 * @property {number} done The frame of its Done, or Infinity.
 * @property {number} undone The frame in which that Done stopped standing, or Infinity.
 * @property {Cast | null} cast What its reply was, in a voted job.
 * @property {Step[]} steps
 */

/**
 * How a task looks from a frame on. A task is often drawn again in the block that rolls it
 * back, so that one frame shows the `setback`, and later ones the `state`.
 * @typedef {object} Mark
 * @property {number} frame
 * @property {TaskState} state
 * @property {TaskState | null} setback
 * @property {number} draws
 * @property {boolean} troubled Whether it has had any setback so far.
 */

/**
 * @typedef {object} Task
 * @property {number} id
 * @property {TaskOutline} outline
 * @property {number} level
 * @property {Task[]} reads
 * @property {Task[]} readers
 * @property {Attempt[]} attempts
 * @property {Mark[]} marks
 * @property {Set<Attempt>} open
 * @property {Set<Attempt>} overdue Those of the open ones that are late.
 * @property {Set<Attempt>} holders
 * @property {Set<Attempt>} members Of its unsealed list.
 * @property {boolean} sealed
 * @property {Ballot | null} ballot In a voted job.
 * @property {TaskState | null} settled A state that it never leaves.
 * @property {TaskState} idle How it looks while nobody works on it or holds it.
 */

/**
 * A block in which the job moved.
 * @typedef {object} Frame
 * @property {number} height
 * @property {number} timeMs
 * @property {JobEvent[]} events
 * @property {{ by: Attempt, of: Attempt }[]} rejects
 * @property {number} setbacks
 * @property {boolean} prunes Whether it rolled a task back.
 */

/** @type {Partial<Record<Step["type"], TaskState>>} */
const SETBACKS = {
  blamed: "rejected",
  bounced: "rejected",
  output_rejected: "rejected",
  rolled_back: "rolled_back",
  struck: "rolled_back",
  cancelled: "rolled_back",
  timed_out: "timed_out",
  overdue: "timed_out",
  overtaken: "timed_out",
  claim_dropped: "rolled_back",
  outvoted: "dissent",
  barred: "dissent",
};

/** @type {Mark} */
const UNTOUCHED = { frame: -1, state: "waiting", setback: null, draws: 0, troubled: false };

export class Schedule {
  /** @type {Task[]} */
  tasks = [];
  /** @type {Frame[]} */
  frames = [];
  /** @type {Map<string, Attempt[]>} */
  workers = new Map();

  policy = "";
  endingReason = "";
  othersBytes = 0;

  /** @type {Bound | null} What a voted job's terms ask for. */
  bound = null;
  /** @type {number[]} Each value that its bound on liars has had. */
  bounds = [];
  boundBroken = false;
  seals = { count: 0, lead: 0 };
  tickets = 0;
  moves = 0;
  overdue = 0;
  /** @type {{ attempt: Attempt, frame: number }[]} The votes for which workers were barred. */
  bars = [];

  /** @param {HistoryPage} page */
  read(page) {
    this.othersBytes += page.others_bytes;
    for (const entry of page.entries) {
      if (entry.type === "terms") this.policy = entry.policy;
      if (entry.type === "bound") this.bound = entry;
      if (entry.type === "ending") this.endingReason = entry.reason;
      if (entry.type === "tasks") for (const outline of entry.tasks) this.#addTask(outline);
      if (entry.type === "block") this.#addBlock(entry);
    }
  }

  /** @param {Extract<Entry, { type: "block" }>} entry */
  #addBlock(entry) {
    const events = entry.events.filter(({ type }) => type !== "renewed");
    if (events.length === 0) return;
    const { height, time_ms: timeMs } = entry;
    // A large block comes in several entries.
    if (this.frames.at(-1)?.height !== height) {
      this.frames.push({ height, timeMs, events: [], rejects: [], setbacks: 0, prunes: false });
    }
    this.frames[this.frames.length - 1].prunes ||= events.some(
      ({ type }) => type === "rolled_back",
    );
    for (const event of events) this.#addEvent(event);
  }

  /**
   * The last frame at or before a block.
   * @param {number} height
   */
  frameAt(height) {
    return Math.max(
      0,
      this.frames.findLastIndex((frame) => frame.height <= height),
    );
  }

  /** @param {TaskOutline} outline */
  #addTask(outline) {
    const reads = outline.reads.map((id) => this.tasks[id]);
    /** @type {Task} */
    const task = {
      id: this.tasks.length,
      outline,
      level: reads.reduce((level, read) => Math.max(level, read.level + 1), 0),
      reads,
      readers: [],
      attempts: [],
      marks: [],
      open: new Set(),
      overdue: new Set(),
      holders: new Set(),
      members: new Set(),
      sealed: false,
      ballot: this.bound && new Ballot(outline.kind),
      settled: null,
      idle: "waiting",
    };
    for (const read of reads) read.readers.push(task);
    this.tasks.push(task);
  }

  /** @param {JobEvent} event */
  #addEvent(event) {
    const frame = this.frames.length - 1;
    this.frames[frame].events.push(event);
    if ("attempt" in event) {
      const task = this.tasks[event.attempt.task];
      if (event.type === "assigned") this.#draw(task, event);
      const attempt = task.attempts[event.attempt.number];
      if (event.type === "decided") return this.#decide(attempt, event, frame);
      if (event.type === "claim_dropped") return this.#dropClaim(task, event, frame);
      if (event.type === "barred") this.bars.push({ attempt, frame });
      if (event.type === "moved") this.moves++;
      if (event.type === "overdue") this.overdue++;
      advance(attempt, event, frame);
      const others = event.type === "rejected" ? blamedBy(attempt, event.inputs) : [];
      this.#note(attempt, { frame, type: event.type, others, event });
      for (const other of others) {
        this.frames[frame].rejects.push({ by: attempt, of: other });
        this.#note(other, { frame, type: "blamed", others: [attempt], event });
      }
    } else if (event.type === "sealed") {
      seal(this.tasks[event.task], event.failed, frame);
    } else if (event.type === "bounded") {
      this.bounds.push(event.liars);
    } else if (event.type === "ticket") {
      this.tickets++;
      const { worker, weight } = event;
      this.tasks[event.task].ballot?.tickets.push({ worker, weight, frame });
    } else if (event.type === "ended") {
      this.boundBroken = event.ending?.type === "bound_broken";
      for (const task of this.tasks.filter(({ open }) => open.size > 0)) {
        for (const attempt of task.open) attempt.closed = frame;
        task.open.clear();
        task.overdue.clear();
        mark(task, frame, null);
      }
    }
  }

  /**
   * The event names one backer, and the seal concerns every voter.
   * @param {Attempt} backer
   * @param {Extract<AttemptEvent, { type: "decided" }>} event
   * @param {number} frame
   */
  #decide(backer, event, frame) {
    const { task } = backer;
    if (!task.ballot) return;
    const liars = this.bounds.at(-1) ?? 0;
    const { backers, others } = task.ballot.decide(backer, { frame, by: event.by, liars });
    this.seals[event.by]++;
    task.members = new Set(backers);
    seal(task, event.failed, frame);
    for (const attempt of backers)
      this.#note(attempt, { frame, type: "decided", others: [], event });
    for (const attempt of others) {
      attempt.undone = frame;
      this.#note(attempt, { frame, type: "outvoted", others: [], event });
    }
  }

  /**
   * @param {Task} task
   * @param {AttemptEvent} event
   * @param {number} frame
   */
  #dropClaim(task, event, frame) {
    for (const attempt of task.ballot?.dropClaim(frame) ?? []) {
      attempt.undone = frame;
      this.#note(attempt, { frame, type: "claim_dropped", others: [], event });
    }
  }

  /**
   * @param {Task} task
   * @param {Reply & { position: number }} event
   */
  #draw(task, { worker, position, attempt: { number } }) {
    const never = { closed: Infinity, overdue: Infinity, done: Infinity, undone: Infinity };
    const drawn = this.frames.length - 1;
    const attempt = { task, number, worker, position, drawn, ...never, cast: null, steps: [] };
    task.attempts[number] = attempt;
    task.open.add(attempt);
    task.ballot?.ask(attempt);
    task.idle = "waiting";
    if (!this.workers.has(worker)) this.workers.set(worker, []);
    this.workers.get(worker)?.push(attempt);
  }

  /**
   * @param {Attempt} attempt
   * @param {Omit<Step, "setback">} step
   */
  #note(attempt, step) {
    // An assignment is also taken back when its worker leaves, or its task is not needed any more.
    const takenBack = step.type === "cancelled" && !this.frames[step.frame].prunes;
    // An attempt that is only slower than its peers has missed nothing until it is overtaken.
    const harmless = takenBack || (step.event.type === "overdue" && !step.event.missed);
    const setback = harmless ? null : (SETBACKS[step.type] ?? null);
    if (setback) this.frames[step.frame].setbacks++;
    attempt.steps.push({ ...step, setback });
    mark(attempt.task, step.frame, setback);
  }
}

/**
 * @param {Attempt} attempt
 * @param {AttemptEvent} event
 * @param {number} frame
 */
function advance(attempt, event, frame) {
  const { task } = attempt;
  if (event.type === "assigned") return;
  if (event.type === "overdue") {
    attempt.overdue = frame;
    task.overdue.add(attempt);
    return;
  }
  if (task.open.delete(attempt)) attempt.closed = frame;
  task.overdue.delete(attempt);
  if (task.ballot) advanceVoted(attempt, task.ballot, event, frame);
  else if (event.type === "done") {
    attempt.done = frame;
    const listed = task.outline.kind.type === "listed" && !task.sealed;
    (listed || event.failed || attempt.position > 0 ? task.members : task.holders).add(attempt);
  } else if (event.type === "accepted") {
    task.settled ??= "accepted";
  } else if (event.type === "rolled_back") {
    for (const holder of task.holders) holder.undone = frame;
    task.holders.clear();
  } else if (event.type === "struck" || event.type === "output_rejected") {
    attempt.undone = Math.min(attempt.undone, frame);
    task.members.delete(attempt);
    task.holders.delete(attempt);
  }
}

/**
 * A voted job has no lists and rolls nothing back.
 * @param {Attempt} attempt
 * @param {Ballot} ballot
 * @param {AttemptEvent} event
 * @param {number} frame
 */
function advanceVoted(attempt, ballot, event, frame) {
  const { task } = attempt;
  if (event.type === "done") {
    attempt.done = frame;
    attempt.cast = ballot.cast(attempt, event, frame);
    if (attempt.cast === "holder") task.holders.add(attempt);
    if (attempt.cast === "other") attempt.undone = frame;
  } else if (event.type === "rejected" && attempt.position > 0 && event.inputs.length === 0) {
    attempt.cast = "no";
    ballot.oppose(attempt, frame);
  } else if (event.type === "accepted") {
    task.settled ??= "accepted";
  } else if (event.type === "output_rejected") {
    // The delivery of a sealed output offers every holder.
    if (task.sealed) task.holders.clear();
    else task.holders.delete(attempt);
  }
}

/**
 * @param {Task} task
 * @param {boolean} failed
 * @param {number} frame
 */
function seal(task, failed, frame) {
  task.sealed = true;
  if (failed) task.settled = "failed";
  for (const member of task.members) task.holders.add(member);
  task.members.clear();
  mark(task, frame, null);
}

/**
 * A Reject names tasks. It means those who held them when its sender was drawn.
 * @param {Attempt} attempt
 * @param {number[]} inputs
 */
function blamedBy({ task, position, drawn }, inputs) {
  const stood = (/** @type {Attempt} */ other) => other.done <= drawn && other.undone > drawn;
  if (position > 0 && !task.ballot) {
    return task.attempts.filter((other) => other.position === position - 1 && stood(other));
  }
  const named = new Set(inputs);
  // Passes can leave a task with very many holders, of whom the newest were offered first.
  return task.reads.flatMap((read) =>
    named.has(read.id) ? read.attempts.slice(-16).filter(stood) : [],
  );
}

/**
 * @param {Task} task
 * @param {number} frame
 * @param {TaskState | null} setback
 */
function mark(task, frame, setback) {
  const troubled = setback !== null || (task.marks.at(-1)?.troubled ?? false);
  const earlier = task.marks.at(-1)?.frame === frame ? task.marks.pop()?.setback : null;
  // The task that was named in a Reject is rolled back too, and the cause matters more.
  const shown = earlier === "rejected" ? earlier : (setback ?? earlier ?? null);
  if (setback && shown) task.idle = shown;
  const [state, draws] = [presentState(task), task.attempts.length];
  task.marks.push({ frame, state, setback: state === "accepted" ? null : shown, draws, troubled });
}

/**
 * @param {Task} task
 * @returns {TaskState}
 */
function presentState({ settled, ballot, holders, open, overdue, idle }) {
  if (settled) return settled;
  if (ballot?.isOpen && holders.size === 0) return "unsealed";
  if (open.size > overdue.size) return "assigned";
  if (holders.size > 0) return "done";
  return overdue.size > 0 ? "timed_out" : idle;
}

/**
 * @param {Task} task
 * @param {number} frame
 */
export function markAt(task, frame) {
  return task.marks.findLast((mark) => mark.frame <= frame) ?? UNTOUCHED;
}

/**
 * @param {Task} task
 * @param {number} frame
 */
export function stateAt(task, frame) {
  const found = markAt(task, frame);
  return (found.frame === frame && found.setback) || found.state;
}

/**
 * What has come of an attempt so far.
 * @param {Attempt} attempt
 * @returns {TaskState}
 */
export function outcomeOf({ steps, closed, done, cast }) {
  const had = (/** @type {Step["type"]} */ type) => steps.some((step) => step.type === type);
  if (had("accepted")) return "accepted";
  const setbacks = steps.flatMap(({ setback }) => setback ?? []);
  const gravest = setbacks.find((setback) => setback === "dissent" || setback === "rejected");
  if (setbacks.length > 0) return gravest ?? setbacks[0];
  if (cast === "other") return "waiting";
  if (done < Infinity)
    return cast === null || cast === "holder" || had("decided") ? "done" : "unsealed";
  return closed < Infinity ? "waiting" : "assigned";
}
