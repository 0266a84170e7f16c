//! What a voted job must withstand, and the arithmetic that follows from it (R34, R36).

use crate::Refusal;

const MILLION: u64 = 1_000_000;
/// The binary places of [`Bound::BIT`].
const PLACES: u32 = Bound::BIT.ilog2();

record! {
    /// The liars that a voted job withstands, and the chance that it leaves them.
    #[derive(Copy)]
    #[non_exhaustive]
    pub struct Bound {
        /// The bound f is at least this.
        pub liars: u32,
        /// It is also at least so many millionths of the network's workers, rounded down.
        pub tolerate_ppm: u32,
        /// The lead in tickets that seals an outcome, in units of which [`Bound::BIT`] make a bit.
        /// A wrong outcome gets a lead of `b` bits with probability at most `2^-b`.
        pub lead: u32,
    }
}

impl Bound {
    /// One bit of lead, or of a ticket's weight.
    pub const BIT: u32 = 1 << 10;

    /// Against so many liars, however large the network is.
    pub fn new(liars: u32, lead: u32) -> Self {
        Self { liars, tolerate_ppm: 0, lead }
    }

    /// The bound f on a network that counts so many workers.
    pub fn liars_among(&self, workers: u32) -> u32 {
        let share = u64::from(workers) * u64::from(self.tolerate_ppm) / MILLION;
        self.liars.max(u32::try_from(share).unwrap_or(u32::MAX))
    }

    /// What a ticket weighs when it is drawn from so many `claimants`: `log2((C − f) / f)` bits,
    /// rounded down. It is nothing unless the honest are a majority, and nothing without liars,
    /// where one vote is enough.
    pub fn ticket_weight(claimants: u32, liars: u32) -> u32 {
        const ONE: u128 = 1 << 62;
        let honest = claimants.saturating_sub(liars);
        if liars == 0 || honest <= liars {
            return 0;
        }
        // Squaring doubles a logarithm, which brings its next binary digit before the point.
        let mut weight = (honest / liars).ilog2();
        let mut rest = u128::from(honest) * ONE / (u128::from(liars) << weight);
        for _ in 0..PLACES {
            rest = rest * rest / ONE;
            let digit = u32::from(rest >= 2 * ONE);
            (weight, rest) = (2 * weight + digit, rest >> digit);
        }
        weight
    }

    /// R33.
    pub(crate) fn check(&self) -> Result<(), Refusal> {
        Refusal::term("liars", self.liars.into(), 0, MILLION)?;
        Refusal::term("tolerate_ppm", self.tolerate_ppm.into(), 0, MILLION)?;
        Refusal::term("lead", self.lead.into(), 1, u32::MAX.into())
    }
}
