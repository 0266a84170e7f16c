//! Our side of consensus: makes proposals, executes those of others, and commits decisions.
//!
//! Malachite opens a height only when it is told to. We tell it when there is something to record
//! or another validator has begun, so an idle chain makes no blocks.

use std::collections::{BTreeSet, HashMap};
use std::time::{Duration, Instant};

use malachite::{AppMsg, Reply};
use malachite_app::types::core::{CommitCertificate, HeightParams, Round, Validity, ValueOrigin};
use malachite_app::types::{LocallyProposedValue, PeerId, ProposedValue};
use malachite_engine::consensus::ConsensusMsg;
use malachite_engine::host::{Next, SyncedValueOutcome};
use malachite_engine::network::NetworkEvent;
use malachite_sync::Response;
use proctor_chain_sim::{Candidate, Head, Key, SealedBlock};
use proctor_contract::Digest;
use proctor_node::seam::{CommitError, Ledger, tick_after_ms};
use tokio::sync::watch;
use tokio::task::spawn_blocking;
use tokio::time::sleep_until;

use crate::Error;
use crate::attendance::Attendance;
use crate::clock::Clock;
use crate::codec::seal;
use crate::context::{Height, Proctor, Proposal, Seat, Value};
use crate::docket::Docket;
use crate::engine::Engine;
use crate::gossip::Letterbox;
use crate::history::sealed_blocks;
use crate::proposer::{PROPOSAL_BYTES, Proposer, Turn};
use crate::timeouts::Timeouts;

/// How long the first height waits for a quorum to connect. Messages to nobody are lost, and cost
/// a round.
const GATHERING: Duration = Duration::from_secs(2);
/// A peer's subscriptions follow its connection by about this much.
const SUBSCRIBING: Duration = Duration::from_millis(50);
/// A height that is open for this long is reported.
const HALT: Duration = Duration::from_secs(10);

/// What a host works with.
pub(crate) struct Parts {
    pub(crate) context: Proctor,
    pub(crate) ledger: Ledger,
    pub(crate) seat: Seat,
    /// A read-only node has none.
    pub(crate) key: Option<Key>,
    pub(crate) proposer: Proposer,
    pub(crate) round_wait: Duration,
    /// Whether transactions wait. Only the ledger's thread sets it, so it is never out of date.
    pub(crate) backlog: watch::Sender<bool>,
}

/// Where the height after the head stands.
enum Stage {
    /// Consensus has yet to ask for it.
    Closed,
    /// The first since the start. It opens even if the chain is idle: this validator may have voted
    /// in it, and only an open height lets a node catch up and serve others.
    First(Reply<(Height, HeightParams<Proctor>)>, Instant),
    /// It opens when there is a reason.
    Resting(Reply<Next<Proctor>>),
    Open {
        round: Round,
        time_ms: u64,
        halts: Option<Instant>,
    },
}

pub(crate) struct Host {
    parts: Parts,
    engine: Engine,
    letterbox: Letterbox,
    head: Head,
    /// The chain time at which a block is due even if it is empty.
    tick_ms: Option<u64>,
    stage: Stage,
    clock: Clock,
    attendance: Attendance,
    peers: BTreeSet<PeerId>,
    docket: Docket,
    /// The blocks that consensus may decide for.
    blocks: HashMap<Digest, Value>,
    /// The outcome of the last of them to be executed, which is nearly always the one decided.
    candidate: Option<Candidate>,
}

impl Host {
    pub(crate) fn new(
        parts: Parts,
        engine: Engine,
        letterbox: Letterbox,
        undecided: Vec<Value>,
    ) -> Self {
        let head = parts.ledger.history().head();
        let validators = parts.context.genesis.validators.len();
        Self {
            attendance: Attendance::new(parts.seat, validators, head.height),
            clock: Clock::new(Instant::now(), head.time_ms),
            blocks: undecided.into_iter().map(|value| (value.hash(), value)).collect(),
            tick_ms: None,
            stage: Stage::Closed,
            peers: BTreeSet::new(),
            docket: Docket::default(),
            candidate: None,
            parts,
            engine,
            letterbox,
            head,
        }
    }

    /// Runs until the node stops or something fails.
    pub(crate) async fn run(mut self) -> Result<(), Error> {
        let mut backlog = self.parts.backlog.subscribe();
        loop {
            let alarm = self.alarm();
            tokio::select! {
                request = self.engine.requests.recv() => {
                    self.answer(request.ok_or(Error::Crashed)?).await?;
                }
                Some(event) = self.engine.events.recv() => self.observe(event),
                _ = backlog.changed() => {}
                () = sleep_until(alarm.unwrap_or_else(Instant::now).into()), if alarm.is_some() => {}
            }
            self.open_if_due();
            self.judge_what_is_due().await?;
            self.report_halt();
        }
    }

    fn height(&self) -> u64 {
        self.head.height + 1
    }

    /// When there is next something to do without a message.
    fn alarm(&self) -> Option<Instant> {
        match self.stage {
            Stage::Closed => None,
            Stage::First(_, opens) => Some(opens),
            Stage::Resting(_) => self.tick_ms.map(|tick_ms| self.clock.reaches(tick_ms)),
            Stage::Open { round, halts, .. } => {
                let due = self.docket.due(self.height(), round);
                due.map(|proposal| self.judged_from(proposal)).chain(halts).min()
            }
        }
    }

    /// A reply that cannot be sent means that consensus has failed, which the next request shows.
    async fn answer(&mut self, request: AppMsg<Proctor>) -> Result<(), Error> {
        match request {
            AppMsg::ConsensusReady { reply } => {
                self.stage = Stage::First(reply, Instant::now() + GATHERING);
                self.count_peers();
            }
            AppMsg::StartedRound { round: started, reply_value, .. } => {
                if let Stage::Open { round, .. } = &mut self.stage {
                    *round = started;
                }
                let _ = reply_value.send(Vec::new());
            }
            AppMsg::GetValue { height, round, reply, .. } => {
                if let Some(value) = self.propose(height, round).await? {
                    let _ = reply.send(LocallyProposedValue::new(height, round, value));
                }
            }
            AppMsg::Decided { certificate, reply, .. } => {
                self.commit(&certificate).await?;
                let _ = reply.send(());
            }
            AppMsg::Finalized { certificate, evidence, reply, .. } => {
                let proposers = evidence.proposals.iter().map(|(seat, _)| seat);
                for seat in proposers.chain(evidence.votes.iter().map(|(seat, _)| seat)) {
                    let height = certificate.height;
                    tracing::warn!("{seat} signed conflicting messages at height {height}");
                }
                self.stage = Stage::Resting(reply);
            }
            AppMsg::ProcessSyncedValue { height, round, proposer, value_bytes, reply } => {
                // Its seal has been checked. It is executed when it is committed.
                let outcome = SealedBlock::from_bytes(&value_bytes).map(|sealed| {
                    let value = Value::new(sealed.block);
                    self.blocks.insert(value.hash(), value.clone());
                    let (valid_round, validity) = (Round::Nil, Validity::Valid);
                    let value =
                        ProposedValue { height, round, valid_round, proposer, value, validity };
                    SyncedValueOutcome::Verdict(value)
                });
                let _ = reply.send(outcome.unwrap_or(SyncedValueOutcome::PeerFault));
            }
            AppMsg::GetDecidedValues { range, reply } => {
                let history = self.parts.ledger.history().clone();
                spawn_blocking(move || drop(reply.send(sealed_blocks(&history, range))));
            }
            AppMsg::GetHistoryMinHeight { reply } => drop(reply.send(Height(1))),
            AppMsg::ReceivedProposalPart { part, reply, .. } => {
                part.content.into_data().into_iter().for_each(|one| self.letterbox.post(one));
                let _ = reply.send(None);
            }
            // Proposals are whole, and vote extensions are switched off.
            AppMsg::RestreamProposal { .. }
            | AppMsg::ExtendVote { .. }
            | AppMsg::VerifyVoteExtensions { .. } => {}
        }
        Ok(())
    }

    /// The codec has checked every signature in `event`.
    fn observe(&mut self, event: NetworkEvent<Proctor>) {
        let head = self.head.height;
        match event {
            NetworkEvent::Vote(_, vote) => {
                self.attendance.note_signed(vote.voter, vote.height.0, head);
            }
            NetworkEvent::Proposal(_, proposal) => {
                self.attendance.note_signed(proposal.proposer, proposal.height.0, head);
                self.docket.add(proposal.message, head);
            }
            NetworkEvent::SyncResponse(_, _, Some(Response::ValueResponse(response))) => {
                response.values.iter().for_each(|one| self.attendance.note_sealed(one.height().0));
            }
            NetworkEvent::PeerConnected(peer) => {
                self.peers.insert(peer);
                self.count_peers();
            }
            NetworkEvent::PeerDisconnected(peer) => drop(self.peers.remove(&peer)),
            _ => {}
        }
    }

    fn count_peers(&mut self) {
        if let Stage::First(_, opens) = &mut self.stage
            && self.peers.len() + 1 >= self.parts.context.genesis.quorum()
        {
            *opens = (Instant::now() + SUBSCRIBING).min(*opens);
        }
    }

    fn open_if_due(&mut self) {
        let (now, height) = (Instant::now(), self.height());
        let is_late = || self.alarm().is_some_and(|alarm| alarm <= now);
        let is_due = match self.stage {
            Stage::Closed | Stage::Open { .. } => false,
            Stage::First(..) => is_late(),
            // A read-only node wakes nobody, so it can always be ready.
            Stage::Resting(_) if self.parts.key.is_none() => true,
            Stage::Resting(_) => {
                *self.parts.backlog.borrow() || self.attendance.has_begun(height) || is_late()
            }
        };
        if !is_due {
            return;
        }
        let Parts { context, round_wait, key, .. } = &self.parts;
        let absent_rounds = self.attendance.absent_rounds(&context.genesis, height);
        let timeouts = Timeouts { proposal: *round_wait, absent_rounds };
        let params = HeightParams::new(context.members(), timeouts, None);
        let open = Stage::Open {
            round: Round::Nil,
            time_ms: self.clock.stamp(now, self.latest_ms()),
            halts: key.is_some().then_some(now + HALT),
        };
        match std::mem::replace(&mut self.stage, open) {
            Stage::First(reply, _) => drop(reply.send((Height(height), params))),
            Stage::Resting(reply) => drop(reply.send(Next::Start(Height(height), params))),
            Stage::Closed | Stage::Open { .. } => {}
        }
    }

    /// The latest time that the next block may have.
    fn latest_ms(&self) -> u64 {
        self.head.time_ms.saturating_add(self.parts.context.genesis.limits.time_step_ms)
    }

    /// Our block, unless the request is for a height that has been decided since.
    async fn propose(&mut self, height: Height, round: Round) -> Result<Option<Value>, Error> {
        let (Stage::Open { time_ms, .. }, Round::Some(round), Some(key), true) =
            (&self.stage, round, self.parts.key.clone(), height.0 == self.height())
        else {
            return Ok(None);
        };
        let (proposer, step_ms) = (self.parts.proposer.clone(), time_ms - self.head.time_ms);
        let offer = self.parts.ledger.with(move |keeper| {
            let transactions = keeper.select_within(PROPOSAL_BYTES);
            proposer(Turn { chain: keeper.chain(), key: &key, round, step_ms, transactions })
        });
        let (block, candidate) = offer.await?.map_err(Error::Proposal)?;
        let value = Value::new(block);
        self.blocks.insert(value.hash(), value.clone());
        self.candidate = candidate;
        Ok(Some(value))
    }

    /// A proposal waits until its time has come. One whose time is out of range is refused at once.
    fn judged_from(&self, proposal: &Proposal) -> Instant {
        let time_ms = proposal.value.block().time_ms;
        self.clock.allows(if time_ms <= self.latest_ms() { time_ms } else { 0 })
    }

    async fn judge_what_is_due(&mut self) -> Result<(), Error> {
        let Stage::Open { round, .. } = self.stage else { return Ok(()) };
        let (now, due) = (Instant::now(), self.docket.due(self.height(), round));
        let timely: Vec<_> = due.filter(|one| self.judged_from(one) <= now).cloned().collect();
        for proposal in timely {
            if self.docket.take(&proposal) {
                self.judge(proposal).await?;
            }
        }
        Ok(())
    }

    /// Executes a proposal, and tells consensus whether it may vote for it.
    async fn judge(&mut self, proposal: Proposal) -> Result<(), Error> {
        let Proposal { height, round, polka_round: valid_round, proposer, value } = proposal;
        let block = value.block().clone();
        let validity = match self.parts.ledger.with(|keeper| keeper.validate(block)).await? {
            Ok(candidate) => {
                self.blocks.insert(value.hash(), value.clone());
                self.candidate = Some(candidate);
                Validity::Valid
            }
            Err(violation) => {
                tracing::warn!("refused the proposal of {proposer}: {violation}");
                Validity::Invalid
            }
        };
        let verdict = ProposedValue { height, round, valid_round, proposer, value, validity };
        let verdict = ConsensusMsg::ReceivedProposedValue(verdict, ValueOrigin::Consensus);
        self.engine.consensus.cast(verdict).or(Err(Error::Crashed))
    }

    async fn commit(&mut self, certificate: &CommitCertificate<Proctor>) -> Result<(), Error> {
        let (hash, seal) = (certificate.value_id, seal(certificate));
        let candidate = self.candidate.take().filter(|candidate| candidate.hash() == hash);
        let value = std::mem::take(&mut self.blocks).remove(&hash).ok_or(Error::Crashed)?;
        let backlog = self.parts.backlog.clone();
        let committed = self.parts.ledger.with(move |keeper| {
            let executed = keeper.commit(|store| match candidate {
                Some(candidate) => store.commit(candidate, seal),
                None => store.replay(SealedBlock { block: value.block().clone(), seal }),
            })?;
            backlog.send_replace(keeper.pending() > 0);
            Ok((executed.head, tick_after_ms(keeper.chain())))
        });
        let (head, tick_after_ms) = committed.await?.map_err(|error| match error {
            CommitError::Refused(violation) => Error::Sealed(violation),
            CommitError::Halted => Error::Stopped,
        })?;
        if matches!(self.stage, Stage::Open { halts: None, .. }) && self.parts.key.is_some() {
            tracing::info!("the chain has resumed at height {}", head.height);
        }
        (self.head, self.stage) = (head, Stage::Closed);
        self.tick_ms = tick_after_ms.map(|after_ms| head.time_ms + after_ms);
        self.clock.follow(Instant::now(), head.time_ms);
        self.docket.close(head.height);
        Ok(())
    }

    fn report_halt(&mut self) {
        let height = self.height();
        if let Stage::Open { halts, .. } = &mut self.stage
            && halts.take_if(|halts| *halts <= Instant::now()).is_some()
        {
            let missing = self.attendance.missing_from(height).map(|seat| seat.0);
            tracing::warn!(
                "the chain has halted at height {height}, which needs the votes of {} validators; \
                 none has come from validators {:?}",
                self.parts.context.genesis.quorum(),
                missing.collect::<Vec<_>>(),
            );
        }
    }
}
