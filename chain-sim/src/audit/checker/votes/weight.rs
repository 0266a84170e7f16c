//! A ticket's weight (R36), in whole numbers of any length and so without rounding on the way.

use std::collections::BTreeMap;

/// A weight counts so many parts of a bit.
const PARTS: usize = 1024;

/// Remembers its answers for one bound, as draws mostly have as many claimants as earlier ones.
#[derive(Default)]
pub(super) struct Scale {
    liars: u64,
    weights: BTreeMap<u64, u32>,
}

impl Scale {
    /// The greatest `w` for which `2^w × f^1024` is at most `(C − f)^1024`.
    pub(super) fn weigh(&mut self, claimants: u64, liars: u64) -> u32 {
        if liars == 0 || claimants <= 2 * liars {
            return 0;
        }
        if std::mem::replace(&mut self.liars, liars) != liars {
            self.weights.clear();
        }
        *self.weights.entry(claimants).or_insert_with(|| {
            let (honest, lying) = (power(claimants - liars), power(liars));
            // Shifted to the same length, two numbers compare as their digits do.
            (honest.len() - lying.len() - usize::from(honest < lying)) as u32
        })
    }
}

/// The binary digits of `base^1024`, from the leading one on.
fn power(base: u64) -> Vec<bool> {
    let mut limbs = vec![1_u64];
    for _ in 0..PARTS {
        let mut carry = 0;
        for limb in &mut limbs {
            let product = u128::from(*limb) * u128::from(base) + u128::from(carry);
            (*limb, carry) = (product as u64, (product >> 64) as u64);
        }
        limbs.extend((carry > 0).then_some(carry));
    }
    let digits =
        limbs.iter().rev().flat_map(|limb| (0..64).rev().map(move |bit| limb >> bit & 1 == 1));
    digits.skip_while(|digit| !digit).collect()
}

#[cfg(test)]
mod tests {
    use proctor_contract::Bound;

    use super::Scale;

    #[test]
    fn r36_the_contracts_weights_are_the_exact_ones() {
        let small = (0..40).flat_map(|claimants| (0..=claimants / 2).map(move |f| (claimants, f)));
        let large = [(1_000, 10), (1_000, 100), (1_025, 1), (100_000, 1), (100_000, 49_999)];
        let mut scale = Scale::default();
        for (claimants, liars) in small.chain(large) {
            let exact = scale.weigh(claimants.into(), liars.into());
            assert_eq!(Bound::ticket_weight(claimants, liars), exact, "{liars} of {claimants}");
        }
        assert_eq!([scale.weigh(3, 1), scale.weigh(4, 1), scale.weigh(4, 2)], [1_024, 1_623, 0]);
    }
}
