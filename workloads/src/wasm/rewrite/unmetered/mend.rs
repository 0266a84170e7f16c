//! Makes canonical the NaNs that a program could see, in the way that costs least in each place.

use wasm_encoder::{BlockType, MemArg};

use super::Writer;
use crate::wasm::program::MAX_LOCAL_BLOCKS;
use crate::wasm::rewrite::float::Shape;
use crate::wasm::rewrite::nan::Made;

/// In the last byte of a double, the high bits of the exponent. A NaN has them all, and so have
/// only the largest of numbers.
const HIGH_EXPONENT: i32 = 0x7f;

impl Writer<'_> {
    /// Mends the result on top of the stack. A branch keeps the test off the path of a running sum.
    /// Other vectors do better without.
    pub(super) fn mend(&mut self, result: &Made) {
        let (shape, local) = (result.shape, self.room_for(result.shape));
        self.code().local_set(local);
        if !self.may_branch() || (shape.is_vector() && !result.is_in_local) {
            return shape.canonical(&mut self.code(), local);
        }
        shape.is_ordinary(self.code().block(BlockType::Empty), local);
        self.hinted(true).br_if(0);
        shape.mended(&mut self.code(), local);
        self.code().local_set(local).end().local_get(local);
    }

    /// Stores a double, and mends it in memory.
    ///
    /// Behind a division, the processor's queue of float operations is full of those that wait for
    /// it, and each one more holds up the next turn of a loop. So this test reads an integer.
    pub(super) fn store_and_mend(&mut self, offset: u32, store: &[u8]) {
        let (local, address) = (self.room_for(Shape::F64), self.countdown + 4);
        let at = |offset: u32| MemArg { offset: offset.into(), align: 0, memory_index: 0 };
        self.code().local_set(local).local_tee(address).local_get(local);
        self.body.bytes.extend_from_slice(store);
        // If the sum is too large, the store has trapped.
        let last_byte = at(offset.saturating_add(7));
        self.code().block(BlockType::Empty).local_get(address).i32_load8_u(last_byte);
        self.code().i32_const(HIGH_EXPONENT).i32_and().i32_const(HIGH_EXPONENT).i32_ne();
        // Reading it back as bits leaves the result with one use, which compiles to less.
        self.hinted(true).br_if(0).local_get(address).i64_load(at(offset));
        self.code().f64_reinterpret_i64().local_set(local);
        Shape::F64.canonical(self.code().local_get(address), local);
        self.body.bytes.extend_from_slice(store);
        self.code().end();
    }

    /// Admission did not count the two blocks of each branch around a NaN.
    pub(super) fn may_branch(&self) -> bool {
        u64::from(self.frame.left) * 2 * self.seen.len() as u64 <= MAX_LOCAL_BLOCKS
    }

    fn room_for(&self, shape: Shape) -> u32 {
        match shape {
            Shape::F32 => self.countdown + 1,
            Shape::F64 => self.countdown + 2,
            Shape::F32x4 | Shape::F64x2 => self.countdown + 3,
        }
    }
}
