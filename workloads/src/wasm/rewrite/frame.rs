//! What a call of a function takes from the stack. Both rewrites charge the same.

use std::ops::Range;

use wasm_encoder::{Encode, InstructionSink, ValType};
use wasmparser::{FuncValidator, FunctionBody, Operator, ValidatorResources};

use super::Edited;
use crate::wasm::program::Function;

/// What a frame takes beside its values.
const FRAME_SLOTS: u32 = 8;

pub(super) type Types = FuncValidator<ValidatorResources>;

/// On entry a function takes its frame from a global and keeps the rest in a new local, which it
/// writes to the global before each call. Nothing needs undoing on the many ways out of it, and
/// the count is right again wherever an exception is caught.
#[derive(Clone)]
pub(super) struct Frame<'a> {
    pub(super) body: FunctionBody<'a>,
    pub(super) slots: i32,
    /// The first added local, which holds the slots that are left.
    pub(super) left: u32,
}

impl<'a> Frame<'a> {
    /// Reads a function, and shows `observe` each operator with its bytes and the types before it.
    pub(super) fn measure(
        (function, body): Function<'a>,
        mut observe: impl FnMut(&Operator<'a>, Range<usize>, &Types),
    ) -> Edited<Self> {
        let mut types = function.into_validator(Default::default());
        types.read_locals(&mut body.get_binary_reader())?;
        let (mut operators, mut operands) = (body.get_operators_reader()?, 0);
        while !operators.eof() {
            let (operator, offset) = operators.read_with_offset()?;
            observe(&operator, offset..operators.original_position(), &types);
            types.op(offset, &operator)?;
            operands = operands.max(types.operand_stack_height());
        }
        let left = types.len_locals();
        let slots = FRAME_SLOTS.saturating_add(left).saturating_add(operands);
        Ok(Self { body, slots: i32::try_from(slots).unwrap_or(i32::MAX), left })
    }

    /// The bytes of the function between two positions in its module.
    pub(super) fn bytes(&self, range: Range<usize>) -> &'a [u8] {
        let start = self.body.range().start;
        &self.body.as_bytes()[range.start - start..range.end - start]
    }

    /// Declares the function's locals, then `more`. Returns that, and where its operators begin.
    pub(super) fn locals(&self, more: &[ValType]) -> Edited<(Vec<u8>, usize)> {
        let declared = self.body.get_locals_reader()?;
        let end = self.body.get_operators_reader()?.original_position();
        let mut code = Vec::with_capacity(self.body.as_bytes().len() * 5 / 4 + 64);
        (declared.get_count() as usize + more.len()).encode(&mut code);
        code.extend_from_slice(self.bytes(declared.original_position()..end));
        for ty in more {
            1_u32.encode(&mut code);
            ty.encode(&mut code);
        }
        Ok((code, end))
    }

    /// Tells a callee what is left. A tail call gives this frame back first.
    pub(super) fn before_call(&self, code: &mut InstructionSink<'_>, stack: u32, call: Call) {
        code.local_get(self.left);
        if call == Call::Tail {
            code.i32_const(self.slots).i32_add();
        }
        code.global_set(stack);
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Call {
    Nested,
    Tail,
}

impl Call {
    pub(super) fn of(operator: &Operator<'_>) -> Option<Self> {
        match operator {
            Operator::Call { .. } | Operator::CallIndirect { .. } => Some(Self::Nested),
            Operator::ReturnCall { .. } | Operator::ReturnCallIndirect { .. } => Some(Self::Tail),
            _ => None,
        }
    }
}
