//! A function for the engine that neither meters nor watches the clock, nor mends NaNs.
//!
//! Functions and loops take their weight from a countdown, and call the host when it runs out, so
//! that the program can be paused or stopped. A program cannot tell when that happens. The engine's
//! own way to do this doubles the time of a tight loop: see [`Writer::begin_loop`].

use std::vec;

use wasm_encoder::reencode::{Reencode, RoundtripReencoder};
use wasm_encoder::{BlockType, BranchHint, Catch, InstructionSink, ValType};
use wasmparser::Operator;

use super::float::Shape;
use super::frame::{Call, Frame};
use super::loops::{Loop, Loops, Slow};
use super::nan::{Made, Search};
use super::{Added, Body, Edited};
use crate::wasm::program::{Function, MAX_LOCAL_BLOCKS};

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

/// The slots that are left, a copy of the countdown, and room for a float of each type.
const LOCALS: [ValType; 5] =
    [ValType::I32, ValType::I32, ValType::F32, ValType::F64, ValType::V128];

pub(super) fn rewrite(function: Function<'_>, added: Added) -> Edited<Body> {
    let (mut loops, mut search) = (Loops::default(), Search::default());
    let frame = Frame::measure(function, |operator, range, types| {
        loops.observe(operator, range.start, types);
        search.observe(operator, range.end, types);
    })?;
    let size_bytes = frame.body.as_bytes().len();
    let has_weight = loops.has_calls() || size_bytes > SMALL_LEAF_BYTES;
    let mut writer = Writer {
        body: Body { bytes: frame.locals(&LOCALS)?.0, hints: Vec::new() },
        frame: &frame,
        added,
        countdown: frame.left + 1,
        loops: loops.all.into_iter(),
        labels: vec![Label::default()],
    };
    writer.enter(has_weight.then(|| weight(size_bytes)));

    let mut slow = loops.slow.into_iter().peekable();
    let seen = search.finish();
    // Admission did not count the two blocks of each branch around a NaN.
    let may_branch = u64::from(frame.left) * 2 * seen.len() as u64 <= MAX_LOCAL_BLOCKS;
    let mut seen = seen.into_iter().peekable();
    let mut operators = frame.body.get_operators_reader()?;
    while !operators.eof() {
        let (operator, start) = operators.read_with_offset()?;
        let end = operators.original_position();
        if let Some((_, slow)) = slow.next_if(|(at, _)| *at == start) {
            writer.before_slow(slow);
        }
        writer.operator(operator, frame.bytes(start..end))?;
        if let Some(result) = seen.next_if(|result| result.end == end) {
            writer.make_canonical(&result, may_branch);
        }
    }
    Ok(writer.body)
}

/// The added function that calls the host. If loops did that themselves, the compiler would keep
/// the host's address in their registers.
pub(super) fn pause(added: Added) -> wasm_encoder::Function {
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

/// A block of the original that has not ended.
#[derive(Clone, Copy, Default)]
struct Label {
    /// How many labels were added around it, in all.
    added_around: u32,
    /// Whether the local countdown is as good as the global one in it.
    is_plain: bool,
}

struct Writer<'a> {
    body: Body,
    frame: &'a Frame<'a>,
    added: Added,
    /// The local with a copy of the global countdown.
    countdown: u32,
    /// Those that are yet to begin.
    loops: vec::IntoIter<Loop>,
    labels: Vec<Label>,
}

impl Writer<'_> {
    fn code(&mut self) -> InstructionSink<'_> {
        InstructionSink::new(&mut self.body.bytes)
    }

    /// Where to write a branch whose outcome is all but sure, so that the rest is put out of the way.
    fn hinted(&mut self, is_taken: bool) -> InstructionSink<'_> {
        let branch_func_offset = self.body.bytes.len() as u32;
        self.body.hints.push(BranchHint { branch_func_offset, branch_hint_value: is_taken.into() });
        self.code()
    }

    fn enter(&mut self, weight: Option<i32>) {
        let (frame, Added { stack, countdown, .. }) = (self.frame, self.added);
        self.code().global_get(stack).i32_const(frame.slots).i32_lt_s();
        self.hinted(false).if_(BlockType::Empty).i32_const(-1).global_set(stack);
        self.code().unreachable().end();
        self.code().global_get(stack).i32_const(frame.slots).i32_sub().local_set(frame.left);
        if let Some(weight) = weight {
            self.code().global_get(countdown).i32_const(weight);
            self.count_down_or_pause();
        }
    }

    fn operator(&mut self, operator: Operator<'_>, original: &[u8]) -> Edited {
        let (frame, added) = (self.frame, self.added);
        let call = Call::of(&operator);
        if let Some(call) = call {
            frame.before_call(&mut self.code(), added.stack, call);
        }
        match operator {
            Operator::Loop { blockty } => self.begin_loop(RoundtripReencoder.block_type(blockty)?),
            Operator::Block { .. } | Operator::If { .. } => {
                self.body.bytes.extend_from_slice(original);
                self.begin_block();
            }
            Operator::TryTable { try_table } => {
                let ty = RoundtripReencoder.block_type(try_table.ty)?;
                let catches = Vec::from_iter(try_table.catches.iter().map(|it| self.catch(*it)));
                self.code().try_table(ty, catches);
                self.begin_block();
            }
            Operator::End => self.end_block(),
            Operator::Br { relative_depth } => {
                let label = self.label(relative_depth);
                self.code().br(label);
            }
            Operator::BrIf { relative_depth } => {
                let label = self.label(relative_depth);
                self.code().br_if(label);
            }
            Operator::BrTable { targets } => {
                let labels = targets.targets().map(|depth| Ok(self.label(depth?)));
                let (labels, other) = (labels.collect::<Edited<Vec<_>>>()?, targets.default());
                let other = self.label(other);
                self.code().br_table(labels, other);
            }
            Operator::Call { function_index } => _ = self.code().call(added.moved(function_index)),
            Operator::ReturnCall { function_index } => {
                self.code().return_call(added.moved(function_index));
            }
            Operator::RefFunc { function_index } => {
                self.code().ref_func(added.moved(function_index));
            }
            _ => self.body.bytes.extend_from_slice(original),
        }
        if call == Some(Call::Nested) && self.outward(0).is_plain {
            let local = self.countdown;
            self.code().global_get(added.countdown).local_set(local);
        }
        Ok(())
    }

    /// The block that the original names by `depth`.
    fn outward(&self, depth: u32) -> &Label {
        &self.labels[self.labels.len() - 1 - depth as usize]
    }

    fn label(&self, depth: u32) -> u32 {
        depth + self.outward(0).added_around - self.outward(depth).added_around
    }

    fn catch(&self, catch: wasmparser::Catch) -> Catch {
        use wasmparser::Catch::*;
        match catch {
            One { tag, label } => Catch::One { tag, label: self.label(label) },
            OneRef { tag, label } => Catch::OneRef { tag, label: self.label(label) },
            All { label } => Catch::All { label: self.label(label) },
            AllRef { label } => Catch::AllRef { label: self.label(label) },
        }
    }

    fn begin_block(&mut self) {
        self.labels.push(*self.outward(0));
    }

    fn end_block(&mut self) {
        let ended = self.labels.pop().unwrap_or_default();
        let around = self.labels.last().unwrap_or(&ended);
        for _ in around.added_around..=ended.added_around {
            self.code().end();
        }
    }

    /// A plain loop is small or has no calls, has no parameters, and counts down in a register.
    ///
    /// The compiler keeps a value on the stack all through a loop if it must outlive a call there,
    /// however rare. So a pause leaves a plain loop for a second one around it, and the locals wait
    /// in globals meanwhile, which makes them new values.
    fn begin_loop(&mut self, ty: BlockType) {
        let begun = self.loops.next().expect("every loop was observed");
        let (Added { countdown: global, first_parked, .. }, local) = (self.added, self.countdown);
        let Label { added_around, is_plain, .. } = *self.outward(0);
        let is_busy = begun.has_calls && begun.range.len() > SMALL_LOOP_BYTES;
        if is_busy || matches!(ty, BlockType::FunctionType(_)) {
            self.code().loop_(ty).global_get(global).i32_const(weight(begun.range.len()));
            self.count_down_or_pause();
            return self.begin_block();
        }
        if !is_plain {
            self.code().global_get(global).local_set(local);
        }
        self.code().loop_(ty).loop_(ty).local_get(local).i32_const(weight(begun.range.len()));
        self.count_down();
        self.hinted(false).if_(BlockType::Empty);
        for (local, place) in &begun.parked {
            self.code().local_get(*local).global_set(first_parked + place);
        }
        self.pause();
        for (local, place) in &begun.parked {
            self.code().global_get(first_parked + place).local_set(*local);
        }
        self.code().br(2).end();
        self.labels.push(Label { added_around: added_around + 1, is_plain: true });
    }

    fn before_slow(&mut self, slow: Slow) {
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
        let (Added { pause, countdown, .. }, local) = (self.added, self.countdown);
        self.code().call(pause).global_get(countdown).local_set(local);
    }

    /// A branch keeps the test off the path of a running sum. Other vectors do better without.
    fn make_canonical(&mut self, result: &Made, may_branch: bool) {
        let shape = result.shape;
        let local = match shape {
            Shape::F32 => self.countdown + 1,
            Shape::F64 => self.countdown + 2,
            Shape::F32x4 | Shape::F64x2 => self.countdown + 3,
        };
        self.code().local_set(local);
        if !may_branch || (shape.is_vector() && !result.is_in_local) {
            return shape.canonical(&mut self.code(), local);
        }
        shape.is_ordinary(self.code().block(BlockType::Empty), local);
        self.hinted(true).br_if(0);
        shape.canonical(&mut self.code(), local);
        self.code().local_set(local).end().local_get(local);
    }
}
