//! Inlines the calls that a small function makes of itself, one level deep.
//!
//! Such a function does little but call, so it would feel the two counts most. An inlined call
//! takes its frame like any other, but from a register, and is part of its caller's weight.

use wasm_encoder::reencode::{Reencode, RoundtripReencoder};
use wasm_encoder::{BlockType, Instruction, InstructionSink, ValType};
use wasmparser::{Operator, WasmModuleResources};

use super::{LOCALS, Scope, Writer};
use crate::wasm::program::Function;
use crate::wasm::rewrite::Edited;
use crate::wasm::rewrite::frame::Call;

/// These bound the code that a function gains. Its native frame doubles at most, and the engine's
/// stack has room for that.
const MAX_BYTES: usize = 256;
const MAX_CALLS: usize = 4;
const MAX_LOCALS: usize = 32;

/// A function whose calls of itself can be inlined.
pub(super) struct Recursion {
    index: u32,
    params: Vec<ValType>,
    /// Its other locals.
    declared: Vec<ValType>,
    result: BlockType,
}

impl Recursion {
    pub(super) fn find((function, body): &Function<'_>) -> Edited<Option<Self>> {
        if body.as_bytes().len() > MAX_BYTES {
            return Ok(None);
        }
        let ty = function.resources.sub_type_at(function.ty).expect("it is valid").unwrap_func();
        let result = match ty.results() {
            [] => BlockType::Empty,
            [only] => BlockType::Result(RoundtripReencoder.val_type(*only)?),
            _ => return Ok(None),
        };
        let params = RoundtripReencoder.val_types(ty.params().to_vec())?;
        let mut found = Self { index: function.index, params, declared: Vec::new(), result };
        let mut calls = 0;
        for operator in body.get_operators_reader()? {
            let operator = operator?;
            // In an inlined call, it would leave the caller too.
            if Call::of(&operator) == Some(Call::Tail) {
                return Ok(None);
            }
            calls += usize::from(found.is_call(&operator));
        }
        if !(1..=MAX_CALLS).contains(&calls) {
            return Ok(None);
        }
        for locals in body.get_locals_reader()? {
            let (count, ty) = locals?;
            found.declared.extend(vec![RoundtripReencoder.val_type(ty)?; count as usize]);
        }
        Ok((found.params.len() + found.declared.len() <= MAX_LOCALS).then_some(found))
    }

    pub(super) fn is_call(&self, operator: &Operator<'_>) -> bool {
        *operator == Operator::Call { function_index: self.index }
    }

    /// The locals that all the inlined calls share. The last holds the slots that are left.
    pub(super) fn locals(&self) -> impl Iterator<Item = ValType> {
        self.params.iter().chain(&self.declared).copied().chain([ValType::I32])
    }
}

impl Writer<'_> {
    /// Writes the function in place of a call of it, whose arguments are on the stack.
    pub(super) fn inline(&mut self, recursion: &Recursion) -> Edited {
        let left = self.frame.left;
        let first_local = left + LOCALS.len() as u32;
        let first_declared = first_local + recursion.params.len() as u32;
        for param in (first_local..first_declared).rev() {
            self.code().local_set(param);
        }
        for (local, ty) in (first_declared..).zip(&recursion.declared) {
            zero(&mut self.code(), *ty);
            self.code().local_set(local);
        }
        let outer = (self.scope, self.recursion.take());
        self.scope = Scope { first_local, first_label: self.labels.len() };
        self.take_frame(&Instruction::LocalGet(left));
        self.code().block(recursion.result);
        self.begin_block();
        self.write(self.operators.clone())?;
        (self.scope, self.recursion) = outer;
        Ok(())
    }
}

fn zero(code: &mut InstructionSink<'_>, ty: ValType) {
    match ty {
        ValType::I32 => code.i32_const(0),
        ValType::I64 => code.i64_const(0),
        ValType::F32 => code.f32_const(0.0.into()),
        ValType::F64 => code.f64_const(0.0.into()),
        ValType::V128 => code.v128_const(0),
        ValType::Ref(ty) => code.ref_null(ty.heap_type),
    };
}
