//! A function for the engine that meters. The added instructions burn fuel like any other, so
//! none may ever change.

use wasm_encoder::{BlockType, InstructionSink, ValType};

use super::frame::{Call, Frame};
use super::{Added, Body, Edited};
use crate::wasm::program::Function;

pub(super) fn rewrite(function: Function<'_>, added: Added) -> Edited<Body> {
    let mut calls = Vec::new();
    let frame = Frame::measure(function, |operator, range, _| {
        calls.extend(Call::of(operator).map(|call| (range.start, call)));
    })?;
    let (mut bytes, mut copied) = frame.locals(&[ValType::I32])?;
    let mut code = InstructionSink::new(&mut bytes);
    code.global_get(added.stack).i32_const(frame.slots).i32_sub().local_tee(frame.left);
    code.i32_const(0).i32_lt_s().if_(BlockType::Empty);
    code.local_get(frame.left).global_set(added.stack).unreachable().end();
    for (position, call) in calls {
        bytes.extend_from_slice(frame.bytes(copied..position));
        copied = position;
        frame.before_call(&mut InstructionSink::new(&mut bytes), added.stack, call);
    }
    bytes.extend_from_slice(frame.bytes(copied..frame.body.range().end));
    Ok(Body { bytes, hints: Vec::new() })
}
