//! Messages as bytes: borsh throughout.
//!
//! Decoding also checks signatures. Malachite queues messages for later heights unchecked, so a
//! stranger could otherwise fill those queues, or wake an idle network.

use std::io;

use bytes::Bytes;
use malachite_app::consensus::LivenessMsg;
use malachite_app::types::codec::{Codec, HasEncodedLen};
use malachite_app::types::core::{
    CommitCertificate, ExtendedCommitCertificate, ExtendedCommitSignature, PolkaCertificate, Round,
    ValidatorProof,
};
use malachite_app::types::streaming::StreamMessage;
use malachite_app::types::{ProposedValue, SignedConsensusMsg};
use malachite_sync::{RawDecidedValue, Request, Response, Status, ValueResponse};
use proctor_chain_sim::{Precommit, Seal, SealedBlock};

use crate::context::{Height, Parcel, Proctor, Seat};

/// The most blocks that a node asks a peer for at once.
pub(crate) const SYNC_BLOCKS: usize = 64;

macro_rules! borsh_codec {
    ($message:ty) => {
        borsh_codec!($message, |_, _| true);
    };
    ($message:ty, $is_sound:expr) => {
        impl Codec<$message> for Proctor {
            type Error = io::Error;

            fn decode(&self, bytes: Bytes) -> io::Result<$message> {
                let is_sound: fn(&Proctor, &$message) -> bool = $is_sound;
                let message = borsh::from_slice(&bytes)?;
                if !is_sound(self, &message) {
                    return Err(io::Error::other("no validator may sign this, or none did"));
                }
                Ok(message)
            }

            fn encode(&self, message: &$message) -> io::Result<Bytes> {
                borsh::to_vec(message).map(Bytes::from)
            }
        }
    };
}

borsh_codec!(Parcel);
borsh_codec!(StreamMessage<Parcel>);
borsh_codec!(ProposedValue<Proctor>);
borsh_codec!(PolkaCertificate<Proctor>);
borsh_codec!(Status<Proctor>);
borsh_codec!(Request<Proctor>);

borsh_codec!(SignedConsensusMsg<Proctor>, |context, message| match message {
    SignedConsensusMsg::Vote(vote) => context.is_sound_vote(vote, &vote.signature),
    SignedConsensusMsg::Proposal(one) => context.is_sound_proposal(one, &one.signature),
});

borsh_codec!(LivenessMsg<Proctor>, |context, message| {
    let votes: Vec<_> = match message {
        LivenessMsg::Vote(vote) => vec![vote.clone()],
        LivenessMsg::PolkaCertificate(polka) => polka.votes(context).collect(),
        LivenessMsg::SkipRoundCertificate(skip) => skip.votes(context).collect(),
    };
    !votes.is_empty() && votes.iter().all(|vote| context.is_sound_vote(vote, &vote.signature))
});

impl Codec<ValidatorProof<Proctor>> for Proctor {
    type Error = io::Error;

    fn decode(&self, _: Bytes) -> io::Result<ValidatorProof<Proctor>> {
        Err(io::ErrorKind::Unsupported.into())
    }

    fn encode(&self, _: &ValidatorProof<Proctor>) -> io::Result<Bytes> {
        Err(io::ErrorKind::Unsupported.into())
    }
}

/// Blocks for a node that catches up travel as the log holds them. Each certificate is read off
/// its block's seal, so it cannot be for another block.
impl Codec<Response<Proctor>> for Proctor {
    type Error = io::Error;

    fn decode(&self, bytes: Bytes) -> io::Result<Response<Proctor>> {
        let mut rest = &bytes[..];
        let start: Height = borsh::BorshDeserialize::deserialize(&mut rest)?;
        let mut values = Vec::new();
        while !rest.is_empty() {
            let before = rest;
            let sealed: SealedBlock = borsh::BorshDeserialize::deserialize(&mut rest)?;
            let is_next = start.0.checked_add(values.len() as u64) == Some(sealed.block.height);
            if !is_next || values.len() == SYNC_BLOCKS {
                return Err(io::Error::other(
                    "nobody asked for this block, so its seal is not checked",
                ));
            }
            // By the log's own rule, which is stricter than a count of the good signatures.
            sealed.check_seal(&self.genesis, &self.chain).map_err(io::Error::other)?;
            values.push(decided(&sealed, bytes.slice_ref(&before[..before.len() - rest.len()]))?);
        }
        Ok(Response::ValueResponse(ValueResponse::new(start, values)))
    }

    fn encode(&self, Response::ValueResponse(response): &Response<Proctor>) -> io::Result<Bytes> {
        let mut bytes = borsh::to_vec(&response.start_height)?;
        for value in &response.values {
            bytes.extend_from_slice(&value.value_bytes);
        }
        Ok(bytes.into())
    }
}

impl HasEncodedLen<Response<Proctor>> for Proctor {
    fn encoded_len(&self, Response::ValueResponse(all): &Response<Proctor>) -> io::Result<usize> {
        let blocks_bytes: usize = all.values.iter().map(|value| value.value_bytes.len()).sum();
        Ok(size_of::<Height>() + blocks_bytes)
    }
}

/// A block of the log as Malachite hands it to peers. `encoded` is its encoding.
pub(crate) fn decided(
    sealed: &SealedBlock,
    encoded: Bytes,
) -> io::Result<RawDecidedValue<Proctor>> {
    let Seal::Quorum { round, precommits } = &sealed.seal else {
        return Err(io::Error::other("the block has no quorum's seal"));
    };
    let signature =
        |one: &Precommit| ExtendedCommitSignature::new(Seat(one.validator), one.signature, None);
    let certificate = ExtendedCommitCertificate {
        height: Height(sealed.block.height),
        round: Round::new(*round),
        value_id: sealed.block.hash(),
        commit_signatures: precommits.iter().map(signature).collect(),
    };
    Ok(RawDecidedValue::new(encoded, certificate))
}

/// Malachite's certificate as the log holds it.
pub(crate) fn seal(certificate: &CommitCertificate<Proctor>) -> Seal {
    let precommits = certificate.commit_signatures.iter();
    let precommits =
        precommits.map(|one| Precommit { validator: one.address.0, signature: one.signature });
    Seal::quorum(certificate.round.as_u32().unwrap_or(0), precommits.collect())
}

#[cfg(test)]
mod tests {
    use proctor_chain_sim::LogReader;

    use super::*;

    #[test]
    fn a_peers_blocks_must_be_those_from_its_start_on() {
        let log = include_bytes!("../../chain-sim/fixtures/format1-rules1-quorum/chain.log");
        let (genesis, mut reader) = LogReader::new(&log[..]).unwrap();
        let [first, second] = [(); 2].map(|()| reader.next_block().unwrap().unwrap().to_bytes());
        let context = Proctor::new(genesis.into());
        let decode = |start, blocks: [&[u8]; 2]| {
            let bytes = [borsh::to_vec(&Height(start)).unwrap(), blocks.concat()].concat();
            Codec::<Response<Proctor>>::decode(&context, bytes.into())
        };
        assert!(decode(1, [&first, &second]).is_ok());
        assert!(decode(1, [&first, &first]).is_err());
        assert!(decode(u64::MAX, [&first, &second]).is_err());
    }
}
