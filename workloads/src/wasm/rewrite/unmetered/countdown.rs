//! Functions and loops take their weight from a countdown, and call the host when it runs out, so
//! that the program can be paused or stopped. A program cannot tell when that happens. The engine's
//! own way to do this doubles the time of a tight loop: see [`Writer::begin_plain_loop`].

use std::ops::Range;

use wasm_encoder::BlockType;

use super::{Label, Writer};
use crate::wasm::program::MAX_LOCAL_BLOCKS;
use crate::wasm::rewrite::loops::{Loop, Slow};
use crate::wasm::rewrite::{Added, Edited};

/// The weight between two calls of the host. That is 20 µs of the tightest loop, and 7 ms of one
/// that waits for memory at every turn.
const COUNTDOWN: i32 = 1 << 16;

/// Code weighs 1, and 1 more for each so many bytes.
const CODE_BYTES_PER_WEIGHT: usize = 4096;

/// A fill or a copy weighs 1 for each 2⁸ bytes.
const BULK_BYTES_PER_WEIGHT_LOG2: i32 = 8;

/// A function of this size that calls nothing is part of its caller's weight, but for its loops.
const SMALL_LEAF_BYTES: usize = 256;

/// A loop of this size keeps its values in registers even if it has calls, as they may be rare.
const SMALL_LOOP_BYTES: usize = 256;

/// An innermost loop of this size, with no calls, counts down once in so many turns.
const TIGHT_LOOP_BYTES: usize = 128;
const TIGHT_LOOP_TURNS: u8 = 4;

/// A larger function, such as an interpreter's, loses more than it gains if its loops are unrolled.
/// A far larger one would outgrow what the format allows.
const MAX_UNROLLED_FUNCTION_BYTES: u64 = 16 << 10;

/// The added function that calls the host. If loops did that themselves, the compiler would keep
/// the host's address in their registers.
pub(in crate::wasm::rewrite) fn pause(added: Added) -> wasm_encoder::Function {
    let mut function = wasm_encoder::Function::new([]);
    function
        .instructions()
        .call(added.go_on)
        .i32_const(COUNTDOWN)
        .global_set(added.countdown)
        .end();
    function
}

fn weight(size_bytes: usize) -> i32 {
    1 + (size_bytes / CODE_BYTES_PER_WEIGHT) as i32
}

impl Writer<'_> {
    pub(super) fn count_down_on_entry(&mut self) {
        let (global, size_bytes) = (self.added.countdown, self.frame.body.as_bytes().len());
        if self.loops.has_calls() || size_bytes > SMALL_LEAF_BYTES {
            self.code().global_get(global).i32_const(weight(size_bytes));
            self.count_down_or_pause();
        }
    }

    /// A plain loop is small or has no calls, has no parameters, and counts down in a register.
    pub(super) fn begin_loop(&mut self, ty: BlockType, operator: Range<usize>) -> Edited {
        let begun = self.loops.at(operator.start);
        let (global, size_bytes) = (self.added.countdown, begun.range.len());
        let Label { added_around, is_plain } = *self.outward(0);
        let is_busy = begun.has_calls && size_bytes > SMALL_LOOP_BYTES;
        if is_busy || matches!(ty, BlockType::FunctionType(_)) {
            self.code().loop_(ty).global_get(global).i32_const(weight(size_bytes));
            self.count_down_or_pause();
            self.begin_block();
            return Ok(());
        }
        if !is_plain {
            self.copy_countdown();
        }
        match begun.latch {
            Some(latch) if matches!(ty, BlockType::Empty) && self.may_unroll(begun) => {
                self.code().block(ty);
                self.begin_plain_loop(ty, begun, TIGHT_LOOP_TURNS.into());
                self.labels.push(Label { added_around: added_around + 2, is_plain: true });
                // The loop's own code follows, as the last turn.
                for _ in 1..TIGHT_LOOP_TURNS {
                    self.write(operator.end..latch)?;
                    self.code().i32_eqz();
                    self.hinted(false).br_if(2);
                }
            }
            _ => {
                self.begin_plain_loop(ty, begun, weight(size_bytes));
                self.labels.push(Label { added_around: added_around + 1, is_plain: true });
            }
        }
        Ok(())
    }

    /// Admission did not count the blocks of the added turns, which have fewer than they have bytes.
    fn may_unroll(&self, begun: &Loop) -> bool {
        let function_bytes = self.frame.body.as_bytes().len() as u64;
        let blocks = function_bytes * u64::from(TIGHT_LOOP_TURNS);
        !begun.has_calls
            && begun.range.len() <= TIGHT_LOOP_BYTES
            && function_bytes <= MAX_UNROLLED_FUNCTION_BYTES
            && u64::from(self.frame.left) * blocks <= MAX_LOCAL_BLOCKS
    }

    /// The compiler keeps a value on the stack all through a loop if it must outlive a call there,
    /// however rare. So a pause leaves a plain loop for a second one around it, and the locals wait
    /// in globals meanwhile, which makes them new values.
    fn begin_plain_loop(&mut self, ty: BlockType, begun: &Loop, weight: i32) {
        let (first_parked, first_local) = (self.added.first_parked, self.scope.first_local);
        let countdown = self.countdown;
        self.code().loop_(ty).loop_(ty).local_get(countdown).i32_const(weight);
        self.count_down();
        self.hinted(false).if_(BlockType::Empty);
        for (local, place) in &begun.parked {
            self.code().local_get(first_local + local).global_set(first_parked + place);
        }
        self.pause();
        for (local, place) in &begun.parked {
            self.code().global_get(first_parked + place).local_set(first_local + local);
        }
        self.code().br(2).end();
    }

    pub(super) fn before_slow(&mut self, slow: Slow) {
        let (global, length) = (self.added.countdown, self.countdown);
        match slow {
            Slow::Unknown => self.pause(),
            Slow::Bulk => {
                self.code().local_tee(length).global_get(global).local_get(length);
                self.code().i32_const(BULK_BYTES_PER_WEIGHT_LOG2).i32_shr_u();
                self.count_down_or_pause();
            }
        }
    }

    /// Brings the local countdown up to date.
    pub(super) fn copy_countdown(&mut self) {
        let (global, local) = (self.added.countdown, self.countdown);
        self.code().global_get(global).local_set(local);
    }

    /// Takes the countdown and a weight, and leaves whether it has run out.
    fn count_down(&mut self) {
        let (global, local) = (self.added.countdown, self.countdown);
        self.code().i32_sub().local_tee(local).global_set(global);
        self.code().local_get(local).i32_const(0).i32_lt_s();
    }

    fn count_down_or_pause(&mut self) {
        self.count_down();
        self.hinted(false).if_(BlockType::Empty);
        self.pause();
        self.code().end();
    }

    fn pause(&mut self) {
        let pause = self.added.pause;
        self.code().call(pause);
        self.copy_countdown();
    }
}
