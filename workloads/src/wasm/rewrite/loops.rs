//! What the loops of a function hold, which decides how each of them counts down.

use std::collections::HashMap;
use std::ops::Range;

use wasmparser::{Operator, ValType};

use super::frame::{Call, Types};

/// The types of the locals that can be parked in globals during a pause, and how many of each.
pub(super) const PARKED_TYPES: [ValType; 5] =
    [ValType::I32, ValType::I64, ValType::F32, ValType::F64, ValType::V128];
pub(super) const PARKED_PER_TYPE: u32 = 16;

/// How many of the loops around a read park its local. This bounds the code that parking adds.
const PARKING_LOOPS: usize = 4;

/// A fill or a copy of this constant length takes no longer than a few instructions.
const SHORT_BULK_BYTES: u32 = 128;

/// An operator that may take much longer than its size suggests.
#[derive(Clone, Copy)]
pub(super) enum Slow {
    /// By as many bytes as the top of the stack says.
    Bulk,
    /// By the size of a table, or by a collection of old exceptions.
    Unknown,
}

#[derive(Default)]
pub(super) struct Loop {
    pub(super) range: Range<usize>,
    /// Whether something in it may change the global countdown.
    pub(super) has_calls: bool,
    /// Where its last operator begins, if that is a `br_if` to its head and no loop is within it.
    pub(super) latch: Option<usize>,
    /// Locals that it reads before it writes them, each with its place among the parking globals.
    pub(super) parked: Vec<(u32, u32)>,
    parked_by_type: [u32; PARKED_TYPES.len()],
}

#[derive(Default)]
pub(super) struct Loops {
    /// In the order in which they begin.
    all: Vec<Loop>,
    /// Where the slow operators begin, in order.
    pub(super) slow: Vec<(usize, Slow)>,
    last_call: Option<usize>,
    /// Where the last operator began, if it was a `br_if` to the block around it.
    follows_latch: Option<usize>,
    /// The places in `all` of those that have not ended, each with the blocks around it.
    open: Vec<(usize, u32)>,
    last_use_of_local: HashMap<u32, usize>,
    follows_short_length: bool,
}

impl Loops {
    pub(super) fn has_calls(&self) -> bool {
        self.last_call.is_some()
    }

    pub(super) fn all_have_calls(&self) -> bool {
        self.all.iter().all(|it| it.has_calls)
    }

    /// The loop that begins at a position.
    pub(super) fn at(&self, start: usize) -> &Loop {
        &self.all[self.all.partition_point(|it| it.range.start < start)]
    }

    pub(super) fn observe(&mut self, operator: &Operator<'_>, at: usize, types: &Types) {
        let slow = self.slowness(operator);
        self.slow.extend(slow.map(|slow| (at, slow)));
        if slow.is_some() || Call::of(operator).is_some() {
            self.last_call = Some(at);
        }
        self.follows_short_length = matches!(operator,
            Operator::I32Const { value } if value.cast_unsigned() <= SHORT_BULK_BYTES);
        let depth = types.control_stack_height();
        match *operator {
            Operator::Loop { .. } => {
                self.open.push((self.all.len(), depth));
                self.all.push(Loop { range: at..at, ..Loop::default() });
            }
            Operator::End => {
                if let Some((place, _)) = self.open.pop_if(|(_, around)| *around + 1 == depth) {
                    let is_innermost = place + 1 == self.all.len();
                    let ended = &mut self.all[place];
                    ended.range.end = at;
                    ended.latch = self.follows_latch.filter(|_| is_innermost);
                    ended.has_calls = self.last_call > Some(ended.range.start);
                }
            }
            Operator::LocalGet { local_index } if !self.open.is_empty() => {
                self.read(local_index, at, types);
            }
            Operator::LocalSet { local_index } | Operator::LocalTee { local_index }
                if !self.open.is_empty() =>
            {
                self.last_use_of_local.insert(local_index, at);
            }
            _ => {}
        }
        self.follows_latch = matches!(operator, Operator::BrIf { relative_depth: 0 }).then_some(at);
    }

    fn slowness(&self, operator: &Operator<'_>) -> Option<Slow> {
        use Operator::*;
        match operator {
            MemoryCopy { .. } | MemoryFill { .. } | MemoryInit { .. } => {
                (!self.follows_short_length).then_some(Slow::Bulk)
            }
            TableCopy { .. } | TableFill { .. } | TableInit { .. } | TableGrow { .. } => {
                Some(Slow::Unknown)
            }
            Throw { .. } | ThrowRef => Some(Slow::Unknown),
            _ => None,
        }
    }

    /// Only speed depends on which locals are parked, so the order of the text is a good enough
    /// guess at the order of events.
    fn read(&mut self, local: u32, at: usize, types: &Types) {
        let last_use = self.last_use_of_local.insert(local, at);
        let ty = types.get_local_type(local);
        let Some(kind) = PARKED_TYPES.iter().position(|parked| Some(*parked) == ty) else { return };
        for (place, _) in self.open.iter().rev().take(PARKING_LOOPS) {
            let around = &mut self.all[*place];
            if last_use > Some(around.range.start) {
                break;
            }
            let count = &mut around.parked_by_type[kind];
            if *count < PARKED_PER_TYPE {
                around.parked.push((local, kind as u32 * PARKED_PER_TYPE + *count));
                *count += 1;
            }
        }
    }
}
