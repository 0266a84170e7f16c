//! Finds where a program could see the bits of a NaN that the CPU chose.
//!
//! The engine that meters makes the result of every float operation canonical, which takes longer
//! than the operation. But arithmetic and comparisons treat all NaNs alike, so a result that only
//! those read can stay as it is. It is followed over the operand stack and through one local.

use std::collections::HashMap;

use wasmparser::Operator;

use super::float::{Shape, shapes};
use super::frame::Types;

/// The result of an operator that does arithmetic.
pub(super) struct Made {
    /// Where the operator ends.
    pub(super) end: usize,
    pub(super) shape: Shape,
    pub(super) is_in_local: bool,
    /// The offset at which the next operator stores it as a double, if its stretch of code has a
    /// division or a square root before that.
    pub(super) stored_after_division: Option<u32>,
    is_seen: bool,
    /// The local that may hold it when control leaves its stretch of straight code.
    outlives_in: Option<u32>,
}

/// Where a value came from.
#[derive(Clone, Copy)]
enum Origin {
    /// The result at this place in [`Search::made`].
    Made(usize),
    /// Whatever this local held where paths last joined.
    Local(u32),
    /// Something whose bits are the same on every machine.
    Exact,
}

#[derive(Default)]
pub(super) struct Search {
    made: Vec<Made>,
    /// Values on the operand stack, each with the height below it. The others are exact.
    operands: Vec<(u32, Origin)>,
    /// The last write of each local, and where it was.
    writes: HashMap<u32, (Origin, usize)>,
    /// For each local that is read after a join, the one shape in which that is, if it is always
    /// by operators that treat NaNs alike.
    reads: HashMap<u32, Option<Shape>>,
    /// The last places where paths join, and where they join or part.
    last_join: usize,
    last_fork: usize,
    /// Where the last division or square root of doubles ended, and the last operator.
    last_division: usize,
    last_end: usize,
}

impl Search {
    pub(super) fn observe(&mut self, operator: &Operator<'_>, end: usize, types: &Types) {
        use Operator::*;
        let height = types.operand_stack_height();
        self.observe_store(operator, end);
        match *operator {
            LocalGet { local_index } => self.get(local_index, height),
            LocalSet { local_index } => self.set(local_index, height.saturating_sub(1), end),
            LocalTee { local_index } => {
                self.set(local_index, height.saturating_sub(1), end);
                self.get(local_index, height.saturating_sub(1));
            }
            Loop { .. } | Else | End => {
                (self.last_join, self.last_fork) = (end, end);
                self.take(0, None);
            }
            // A branch may carry values with it, and a call may end at a handler in this function.
            If { .. }
            | Br { .. }
            | BrIf { .. }
            | BrTable { .. }
            | Return
            | Unreachable
            | Call { .. }
            | CallIndirect { .. }
            | ReturnCall { .. }
            | ReturnCallIndirect { .. }
            | Throw { .. }
            | ThrowRef => {
                self.last_fork = end;
                self.take(0, None);
            }
            _ => {
                let (reads, makes) = shapes(operator);
                let taken = operator.operator_arity(types).map_or(height, |(taken, _)| taken);
                let below = height.saturating_sub(taken);
                self.take(below, reads);
                if let Some(shape) = makes {
                    self.operands.push((below, Origin::Made(self.made.len())));
                    self.made.push(Made {
                        end,
                        shape,
                        is_in_local: false,
                        stored_after_division: None,
                        is_seen: false,
                        outlives_in: None,
                    });
                }
            }
        }
    }

    /// The results that must be made canonical, in the order of the code.
    pub(super) fn finish(mut self) -> Vec<Made> {
        self.made.retain(|made| {
            let later = made.outlives_in.and_then(|local| self.reads.get(&local));
            made.is_seen || later.is_some_and(|shape| *shape != Some(made.shape))
        });
        self.made
    }

    fn observe_store(&mut self, operator: &Operator<'_>, end: usize) {
        use Operator::*;
        match operator {
            F64Div | F64Sqrt => self.last_division = end,
            F64Store { memarg } if self.last_division > self.last_fork => {
                if let Some(made) = self.made.last_mut().filter(|it| it.end == self.last_end) {
                    made.stored_after_division = u32::try_from(memarg.offset).ok();
                }
            }
            _ => {}
        }
        self.last_end = end;
    }

    fn get(&mut self, local: u32, below: u32) {
        let write = self.writes.get(&local).filter(|(_, at)| *at > self.last_join);
        self.operands.push((below, write.map_or(Origin::Local(local), |(origin, _)| *origin)));
    }

    fn set(&mut self, local: u32, below: u32, end: usize) {
        let mut origin = Origin::Exact;
        if let Some((_, Origin::Made(place))) = self.operands.last().filter(|top| top.0 == below)
            && let made = &mut self.made[*place]
            && !made.is_in_local
        {
            (made.is_in_local, made.outlives_in) = (true, Some(local));
            origin = Origin::Made(*place);
            self.operands.pop();
        }
        // A copy from one local to another is not followed.
        self.take(below, None);
        if let Some((Origin::Made(place), at)) = self.writes.insert(local, (origin, end))
            && at > self.last_fork
        {
            self.made[place].outlives_in = None;
        }
    }

    /// Notes that the operands from a height upwards are read: as bits, unless a shape is given.
    fn take(&mut self, from: u32, shape: Option<Shape>) {
        while let Some((_, origin)) = self.operands.pop_if(|(below, _)| *below >= from) {
            match origin {
                Origin::Made(place) => {
                    let made = &mut self.made[place];
                    made.is_seen |= shape != Some(made.shape);
                }
                Origin::Local(local) => {
                    self.reads.entry(local).or_insert(shape).take_if(|old| Some(*old) != shape);
                }
                Origin::Exact => {}
            }
        }
    }
}
