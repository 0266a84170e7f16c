//! A function for the engine that neither meters nor watches the clock, nor mends NaNs.
//!
//! Its code is copied operator by operator, with a count of the stack, a countdown to the next
//! pause, and a test of each NaN that the program could see. Where the counts would take as long as
//! the work, in tight loops and small recursions, code is written several times over to share them.

mod countdown;
mod mend;
mod recursion;

use std::ops::Range;

use wasm_encoder::reencode::{Reencode, RoundtripReencoder};
use wasm_encoder::{BlockType, BranchHint, Catch, Encode, Instruction, InstructionSink, ValType};
use wasmparser::{BinaryReader, Operator, OperatorsReader};

pub(super) use self::countdown::pause;
use self::recursion::Recursion;
use super::frame::{Call, Frame};
use super::loops::Loops;
use super::nan::{Made, Search};
use super::{Added, Body, Edited};
use crate::wasm::program::Function;

/// The slots that are left, a copy of the countdown, room for a float of each type, and for an address.
const LOCALS: [ValType; 6] =
    [ValType::I32, ValType::I32, ValType::F32, ValType::F64, ValType::V128, ValType::I32];

pub(super) fn rewrite(function: Function<'_>, added: Added) -> Edited<Body> {
    let recursion = Recursion::find(&function)?;
    let (mut loops, mut search) = (Loops::default(), Search::default());
    let frame = Frame::measure(function, |operator, range, types| {
        loops.observe(operator, range.start, types);
        search.observe(operator, range.end, types);
    })?;
    let seen = search.finish();
    // A function with loops that call nothing has better uses for its registers.
    let recursion = recursion.filter(|_| loops.all_have_calls());
    let copied = recursion.iter().flat_map(Recursion::locals);
    let (bytes, start) = frame.locals(&Vec::from_iter(LOCALS.into_iter().chain(copied)))?;
    let mut writer = Writer {
        body: Body { bytes, hints: Vec::new() },
        frame: &frame,
        operators: start..frame.body.range().end,
        loops: &loops,
        seen: &seen,
        recursion: recursion.as_ref(),
        added,
        countdown: frame.left + 1,
        labels: vec![Label::default()],
        scope: Scope::default(),
    };
    writer.take_frame(&Instruction::GlobalGet(added.stack));
    writer.count_down_on_entry();
    writer.write(writer.operators.clone())?;
    Ok(writer.body)
}

/// A block of the original that has not ended.
#[derive(Clone, Copy, Default)]
struct Label {
    /// How many labels were added around it, in all.
    added_around: u32,
    /// Whether the local countdown is as good as the global one in it.
    is_plain: bool,
}

/// Where the function's locals and its outermost block are. Both are 0 but in an inlined call.
#[derive(Clone, Copy, Default)]
struct Scope {
    first_local: u32,
    first_label: usize,
}

struct Writer<'a> {
    body: Body,
    frame: &'a Frame<'a>,
    /// Where the function's operators are in its module.
    operators: Range<usize>,
    loops: &'a Loops,
    /// The results that must be made canonical, in order.
    seen: &'a [Made],
    /// The calls that are still to be inlined.
    recursion: Option<&'a Recursion>,
    added: Added,
    /// The local with a copy of the global countdown.
    countdown: u32,
    labels: Vec<Label>,
    scope: Scope,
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

    /// Takes the function's frame from the slots that `room` leaves, or overflows.
    fn take_frame(&mut self, room: &Instruction<'_>) {
        let (slots, left) = (self.frame.slots, self.local(self.frame.left));
        let stack = self.added.stack;
        room.encode(&mut self.body.bytes);
        self.code().i32_const(slots).i32_lt_s();
        self.hinted(false).if_(BlockType::Empty).i32_const(-1).global_set(stack);
        self.code().unreachable().end();
        room.encode(&mut self.body.bytes);
        self.code().i32_const(slots).i32_sub().local_set(left);
    }

    /// Writes the operators in a range of the module. A range may be written more than once.
    fn write(&mut self, range: Range<usize>) -> Edited {
        let (frame, slow, seen) = (self.frame, &self.loops.slow, self.seen);
        let mut slow = &slow[slow.partition_point(|(at, _)| *at < range.start)..];
        let mut seen = &seen[seen.partition_point(|result| result.end <= range.start)..];
        let bytes = BinaryReader::new(frame.bytes(range.clone()), range.start);
        let mut operators = OperatorsReader::new(bytes);
        while !operators.eof() {
            let (operator, start) = operators.read_with_offset()?;
            let end = operators.original_position();
            if let [(at, first), rest @ ..] = slow
                && *at == start
            {
                self.before_slow(*first);
                slow = rest;
            }
            self.operator(operator, start..end)?;
            if let [result, rest @ ..] = seen
                && result.end == end
            {
                match result.stored_after_division.filter(|_| self.may_branch()) {
                    Some(offset) => {
                        operators.read()?;
                        let store = frame.bytes(end..operators.original_position());
                        self.store_and_mend(offset, store);
                    }
                    None => self.mend(result),
                }
                seen = rest;
            }
        }
        Ok(())
    }

    fn operator(&mut self, operator: Operator<'_>, range: Range<usize>) -> Edited {
        if let Some(recursion) = self.recursion.filter(|it| it.is_call(&operator)) {
            return self.inline(recursion);
        }
        let (frame, added, first) = (self.frame, self.added, self.scope.first_local);
        let (original, call) = (frame.bytes(range.clone()), Call::of(&operator));
        if let Some(call) = call {
            let frame = Frame { left: self.local(frame.left), ..frame.clone() };
            frame.before_call(&mut self.code(), added.stack, call);
        }
        match operator {
            Operator::Loop { blockty } => {
                self.begin_loop(RoundtripReencoder.block_type(blockty)?, range)?;
            }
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
            Operator::Return if self.scope.first_label > 0 => {
                let label = self.label((self.labels.len() - 1 - self.scope.first_label) as u32);
                self.code().br(label);
            }
            Operator::LocalGet { local_index } => _ = self.code().local_get(first + local_index),
            Operator::LocalSet { local_index } => _ = self.code().local_set(first + local_index),
            Operator::LocalTee { local_index } => _ = self.code().local_tee(first + local_index),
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
            self.copy_countdown();
        }
        Ok(())
    }

    /// The local that the original names by `index`.
    fn local(&self, index: u32) -> u32 {
        self.scope.first_local + index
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
}
