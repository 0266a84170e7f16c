// The JSON that the node serves and that a report embeds, as docs/rpc.md describes it.

type AttemptId = { job: number; task: number; number: number };
type BlobName = { digest: string; size_bytes: number };
type Reply = { attempt: AttemptId; worker: string };
type Closing = "bounced" | "timed_out" | "cancelled" | "overtaken";
type Verdict = "rolled_back" | "struck" | "accepted" | "output_rejected";
type Majority = "count" | "lead";
type Bound = { liars: number; tolerate_ppm: number; lead: number };

type AttemptEvent =
  | (Reply & { type: "assigned"; position: number })
  | (Reply & { type: "done"; outputs: BlobName[]; failed: boolean })
  | (Reply & { type: "rejected"; inputs: number[] })
  | (Reply & { type: "decided"; failed: boolean; by: Majority })
  | (Reply & { type: "overdue"; missed: boolean })
  | (Reply & { type: "moved"; to: string })
  | (Reply & { type: Closing | Verdict | "claim_dropped" | "barred" });

type JobEvent =
  | AttemptEvent
  | { type: "submitted" | "renewed" | "watched" | "draws_opened" }
  | { type: "claimed" | "resumed" | "withdrew" | "lapsed"; worker: string }
  | { type: "sealed"; task: number; failed: boolean }
  | { type: "bounded"; liars: number }
  | { type: "ticket"; task: number; worker: string; weight: number }
  | { type: "holders_wanted"; task: number }
  | { type: "pass_started" | "pass_ended"; pass: number }
  | (Summary & { type: "ended" });

type Ending = { type: string; task?: number; needed?: number; liars?: number };

type Summary = {
  job: number;
  source: string;
  target: string;
  workload: number;
  tasks: number;
  finished: number;
  outputs: number;
  accepted: number;
  claimants: number;
  tally: Record<
    "assignments" | "rejects" | "output_rejects" | "timeouts" | "rollbacks" | "data_bytes",
    number
  >;
  submitted_ms: number;
  updated_ms: number;
  ending: Ending | null;
};

type JobRow = {
  summary: Summary;
  first_height: number;
  last_height: number | null;
  log_bytes: number;
};

type TaskOutline = {
  kind: { type: string; outputs?: number; relays?: number };
  step: number;
  reads: number[];
};

type Entry =
  | { type: "terms"; policy: string }
  | (Bound & { type: "bound" })
  | { type: "ending"; reason: string }
  | { type: "tasks"; tasks: TaskOutline[] }
  | { type: "block"; height: number; time_ms: number; events: JobEvent[] };

type Cursor = { height: number; skip: number };
type HistoryPage = { entries: Entry[]; others_bytes: number; next: Cursor; more: boolean };

type BlockRow = {
  height: number;
  hash: string;
  time_ms: number;
  transaction_count: number;
  assignment_count: number;
  size_bytes: number;
};

type Operation = { type: string; refusal?: string } & Record<string, unknown>;
type Transaction = { hash: string; sender: string; size_bytes: number; operations: Operation[] };

type Block = BlockRow & {
  parent: string;
  beacon: string | null;
  proposer: string | null;
  events_digest: string;
  transactions: Transaction[];
  assignments: Reply[];
};

type WorkerStatus = {
  address: string;
  endpoints: string[];
  weight: number;
  registered: boolean;
  live: boolean;
  queued: number;
  slots: number | null;
  resting: string | null;
  credit: Record<"tasks" | "misses" | "rejects_given" | "rejects_received" | "barred", number>;
};

type Hit = {
  type: "block" | "transaction" | "account" | "output";
  hash: string;
  height: number;
  job: number | null;
  task: number | null;
};

type Overview = { genesis: string; height: number; jobs: number };

type Violation = { height: number; rule: string; message: string };

type AuditReport = {
  verdict: {
    ok: boolean;
    genesis: string | null;
    head: string | null;
    jobs: number;
    blocks: number;
    transactions: number;
    assignments: number;
    violation?: Violation;
  };
  focus: number | null;
  jobs: { row: JobRow; pages: HistoryPage[] }[];
  blocks: Block[];
  workers: WorkerStatus[];
  complete: boolean;
};

/** Where the views get their data: a node, or the report that holds the page. */
interface Source {
  report: AuditReport | null;
  overview(): Promise<Overview>;
  jobs(before: number | null): Promise<JobRow[]>;
  job(job: number): Promise<JobRow | null>;
  history(job: number, from: Cursor | null): Promise<HistoryPage | null>;
  blocks(before: number | null): Promise<BlockRow[]>;
  block(height: number): Promise<Block | null>;
  workers(): Promise<WorkerStatus[]>;
  search(digits: string): Promise<Hit[]>;
}

type Route = { name: string; id: string; query: URLSearchParams };

/** What is on screen. `update` runs at first, at each new block, and when only the query changes. */
interface View {
  title: string;
  element: HTMLElement;
  update(route: Route, overview: Overview): Promise<void>;
  close?(): void;
}

type Child = Node | string | number | null | undefined | false | Child[];

/** A view that is drawn anew from its data at each update. */
type Page = (source: Source, route: Route, overview: Overview) => Promise<Child>;

/**
 * What a reply was in a voted job: a vote for an outcome, a new claim, a yes or a no on a claim,
 * one more holder's word, or other outputs than the claimed or sealed ones.
 */
type Cast = "vote" | "claim" | "yes" | "no" | "holder" | "other";

type TaskState =
  | "waiting"
  | "assigned"
  | "unsealed"
  | "done"
  | "rejected"
  | "dissent"
  | "rolled_back"
  | "accepted"
  | "timed_out"
  | "failed";
