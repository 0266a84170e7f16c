//! What validators sign, and which signed messages count.

use async_trait::async_trait;
use borsh::BorshSerialize;
use malachite_app::types::core::{
    NilOrVal, Round, SignedMessage, ValidatorProof, VoteExtensionScope, VoteType,
};
use malachite_signing::{Error, Signer, VerificationResult, Verifier};
use proctor_chain_sim::{Key, Signature, precommit_bytes};
use proctor_contract::Address;

use crate::context::{Proctor, Proposal, Seat, Vote};

impl Proctor {
    pub(crate) fn is_sound_vote(&self, vote: &Vote, signature: &Signature) -> bool {
        vote.round.is_defined() && self.is_signed(vote.voter, &self.vote_bytes(vote), signature)
    }

    /// A new block must name the round that proposes it. Otherwise a proposer could put its own
    /// transactions under a beacon that another showed in an earlier round, and so choose among
    /// beacons. A block that is proposed again gets votes only with its earlier polka.
    pub(crate) fn is_sound_proposal(&self, proposal: &Proposal, signature: &Signature) -> bool {
        let (Round::Some(round), block) = (proposal.round, proposal.value.block()) else {
            return false;
        };
        let is_of_its_round = match proposal.polka_round {
            Round::Nil => block.round == round,
            Round::Some(polka_round) => block.round <= polka_round && polka_round < round,
        };
        is_of_its_round
            && block.height == proposal.height.0
            && proposal.proposer.0 == self.genesis.proposer(block.height, round)
            && self.is_signed(proposal.proposer, &self.proposal_bytes(proposal), signature)
    }

    /// A precommit for a block is a signature of the block's seal as it stands, so the audit needs
    /// nothing of this crate.
    pub(crate) fn vote_bytes(&self, vote: &Vote) -> Vec<u8> {
        match (vote.kind, vote.round, vote.block) {
            (VoteType::Precommit, Round::Some(round), NilOrVal::Val(block)) => {
                precommit_bytes(&self.chain, vote.height.0, round, &block)
            }
            other => self.tagged("proctor/vote/1", &(vote.height, other)),
        }
    }

    pub(crate) fn proposal_bytes(&self, proposal: &Proposal) -> Vec<u8> {
        let Proposal { height, round, polka_round, value, .. } = proposal;
        self.tagged("proctor/proposal/1", &(height, round, polka_round, value.hash()))
    }

    fn tagged(&self, tag: &str, fields: &impl BorshSerialize) -> Vec<u8> {
        let mut bytes = [tag.as_bytes(), &[0], &self.chain.0].concat();
        fields.serialize(&mut bytes).expect("numbers and hashes always encode");
        bytes
    }

    fn is_signed(&self, seat: Seat, message: &[u8], signature: &Signature) -> bool {
        let signer = self.genesis.validators.get(usize::from(seat.0));
        signer.is_some_and(|signer| signature.is_by(&signer.address, message))
    }
}

/// Extensions and validator proofs are not in use, so none is valid. A validator needs no proof:
/// its key is its identity on the network.
#[async_trait]
impl Verifier<Proctor> for Proctor {
    async fn verify_signed_vote(
        &self,
        vote: &Vote,
        signature: &Signature,
        _: &Address,
    ) -> Result<VerificationResult, Error> {
        Ok(VerificationResult::from_bool(self.is_sound_vote(vote, signature)))
    }

    async fn verify_signed_proposal(
        &self,
        proposal: &Proposal,
        signature: &Signature,
        _: &Address,
    ) -> Result<VerificationResult, Error> {
        Ok(VerificationResult::from_bool(self.is_sound_proposal(proposal, signature)))
    }

    async fn verify_signed_vote_extension(
        &self,
        _: &VoteExtensionScope<Proctor>,
        _: &(),
        _: &Signature,
        _: &Address,
    ) -> Result<VerificationResult, Error> {
        Ok(VerificationResult::Invalid)
    }

    async fn verify_validator_proof(
        &self,
        _: &ValidatorProof<Proctor>,
    ) -> Result<VerificationResult, Error> {
        Ok(VerificationResult::Invalid)
    }
}

/// A validator's key, for one chain.
pub(crate) struct Pen {
    pub(crate) context: Proctor,
    pub(crate) key: Key,
}

#[async_trait]
impl Signer<Proctor> for Pen {
    async fn sign_vote(&self, vote: Vote) -> Result<SignedMessage<Proctor, Vote>, Error> {
        let signature = self.key.sign(&self.context.vote_bytes(&vote));
        Ok(SignedMessage::new(vote, signature))
    }

    async fn sign_proposal(
        &self,
        proposal: Proposal,
    ) -> Result<SignedMessage<Proctor, Proposal>, Error> {
        let signature = self.key.sign(&self.context.proposal_bytes(&proposal));
        Ok(SignedMessage::new(proposal, signature))
    }

    async fn sign_vote_extension(
        &self,
        _: VoteExtensionScope<Proctor>,
        (): (),
    ) -> Result<SignedMessage<Proctor, ()>, Error> {
        Err(Error::new())
    }

    async fn sign_validator_proof(
        &self,
        _: Vec<u8>,
        _: Vec<u8>,
    ) -> Result<ValidatorProof<Proctor>, Error> {
        Err(Error::new())
    }
}
