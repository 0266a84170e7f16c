//! Admits a module, and rewrites it to count its own call stack.
//!
//! The engine's stack limit is in native bytes, so the depth at which a program overflows would
//! depend on the CPU. Here each function is charged for its locals and operands instead, which
//! the module alone decides.

use wasmparser::types::{EntityType, TypesRef};
use wasmparser::{
    BinaryReader, FuncValidator, FunctionBody, Operator, Parser, ValType, ValidPayload, Validator,
    ValidatorResources, WasmFeatures,
};

use super::spec::Sandbox;
use super::wasi;

/// Compiling cannot be interrupted, so its input is bounded.
pub(super) const MAX_MODULE_BYTES: u64 = 64 << 20;

/// The compiler keeps four bytes for each local in each block of a function.
const MAX_LOCAL_BLOCKS: u64 = 1 << 26;

/// Table elements of one instance, in all its tables together.
pub(super) const MAX_TABLE_ELEMENTS: u64 = 1 << 20;

/// The call stack, in slots. A slot holds one value.
pub(super) const STACK_SLOTS: i32 = 1 << 20;

/// What a frame takes beside its values.
const FRAME_SLOTS: u32 = 8;

/// The added global with the slots that are left. It is negative after an overflow.
pub(super) const STACK_EXPORT: &str = "proctor:stack";

/// What a module may use. The set is named here so that a newer engine cannot widen it.
pub(super) const FEATURES: WasmFeatures = WasmFeatures::WASM2
    .difference(WasmFeatures::GC_TYPES)
    .union(WasmFeatures::TAIL_CALL)
    .union(WasmFeatures::EXTENDED_CONST)
    .union(WasmFeatures::RELAXED_SIMD);

const GLOBAL_SECTION: u8 = 6;
const EXPORT_SECTION: u8 = 7;
const CODE_SECTION: u8 = 10;

/// Why a module cannot run.
#[derive(Debug, thiserror::Error)]
pub(super) enum Unfit {
    #[error("is not valid WebAssembly: {0}")]
    Invalid(#[from] wasmparser::BinaryReaderError),
    #[error("{0}")]
    Unusable(String),
}

/// A WASI command that is ready to compile.
pub(super) struct Program {
    pub(super) binary: Vec<u8>,
    /// The memory that it has before it grows any.
    pub(super) initial_memory_bytes: u64,
}

impl Program {
    pub(super) fn admit(module: &[u8], _sandbox: Sandbox) -> Result<Self, Unfit> {
        if module.len() as u64 > MAX_MODULE_BYTES {
            return Err(Unfit::Unusable(format!("is larger than {} MiB", MAX_MODULE_BYTES >> 20)));
        }
        if Parser::is_component(module) {
            return Err(Unfit::Unusable("is a component; build it for WASI preview 1".into()));
        }
        // Once the original is valid, none of its code can name the global or the local we add.
        let types = Validator::new_with_features(FEATURES).validate_all(module)?;
        let types = types.as_ref();
        check_interface(types).map_err(Unfit::Unusable)?;
        let binary = count_stack(module, types.global_count())?;
        Validator::new_with_features(FEATURES).validate_all(&binary)?;
        let pages: u64 = (0..types.memory_count()).map(|at| types.memory_at(at).initial).sum();
        Ok(Self { binary, initial_memory_bytes: pages << 16 })
    }
}

fn check_interface(types: TypesRef<'_>) -> Result<(), String> {
    let signature = |entity| match entity {
        EntityType::Func(id) => {
            let function = types[id].unwrap_func();
            Some((letters(function.params()), letters(function.results())))
        }
        _ => None,
    };
    for (module, name, entity) in types.core_imports().into_iter().flatten() {
        let Some(call) = wasi::find(module, name) else {
            return Err(format!("imports {module:?} {name:?}, which WASI preview 1 does not have"));
        };
        if signature(entity) != Some((call.params.into(), call.results().into())) {
            return Err(format!("imports {name:?} with the wrong type"));
        }
    }
    let export = |wanted| types.core_exports()?.find(|(name, _)| *name == wanted).map(|e| e.1);
    if export("_start").and_then(signature) != Some(Default::default()) {
        return Err(
            "is not a WASI command: it exports no function `_start` of type () -> ()".into()
        );
    }
    let has_imports = types.core_imports().is_some_and(|mut imports| imports.next().is_some());
    if has_imports && !matches!(export("memory"), Some(EntityType::Memory(_))) {
        return Err("is not a WASI command: it does not export its memory as `memory`".into());
    }
    let elements: u64 = (0..types.table_count()).map(|at| types.table_at(at).initial).sum();
    if elements > MAX_TABLE_ELEMENTS {
        return Err(format!("has more than {MAX_TABLE_ELEMENTS} table elements"));
    }
    Ok(())
}

/// A list of types in the notation of [`wasi::Call::params`].
fn letters(types: &[ValType]) -> String {
    let letter = |ty: &ValType| match ty {
        ValType::I32 => 'i',
        ValType::I64 => 'I',
        _ => '?',
    };
    types.iter().map(letter).collect()
}

/// Copies the module without its custom sections, adding the global at index `global`.
fn count_stack(module: &[u8], global: u32) -> Result<Vec<u8>, Unfit> {
    let mut validator = Validator::new_with_features(FEATURES);
    let mut sections: Vec<(u8, &[u8])> = Vec::new();
    let (mut bodies, mut body_count) = (Vec::new(), 0);
    for payload in Parser::new(0).parse_all(module) {
        let payload = payload?;
        if let ValidPayload::Func(function, body) = validator.payload(&payload)? {
            let counted = count_frame(function.into_validator(Default::default()), &body, global)?;
            sized(&mut bodies, &counted);
            body_count += 1;
        }
        if let Some((id @ 1.., range)) = payload.as_section() {
            sections.push((id, &module[range]));
        }
    }

    let mut definition = vec![op::I32, 1, op::I32_CONST];
    signed(&mut definition, STACK_SLOTS);
    definition.push(op::END);
    let mut export = Vec::new();
    sized(&mut export, STACK_EXPORT.as_bytes());
    indexed(&mut export, 3, global);

    let mut binary = b"\0asm\x01\0\0\0".to_vec();
    for (id, content) in sections {
        let mut section = |id, content: &[u8]| {
            binary.push(id);
            sized(&mut binary, content);
        };
        match id {
            GLOBAL_SECTION if global > 0 => section(id, &appended(content, &definition)?),
            GLOBAL_SECTION => {}
            // Every command has exports, and globals come right before them.
            EXPORT_SECTION => {
                if global == 0 {
                    section(GLOBAL_SECTION, &appended(&[0], &definition)?);
                }
                section(id, &appended(content, &export)?);
            }
            CODE_SECTION => {
                let mut code = Vec::new();
                unsigned(&mut code, body_count);
                code.append(&mut bodies);
                section(id, &code);
            }
            _ => section(id, content),
        }
    }
    Ok(binary)
}

/// On entry a function takes its frame from the global and keeps the rest in a new local, which it
/// writes to the global before each call. Nothing needs undoing on the many ways out of it.
fn count_frame(
    mut validator: FuncValidator<ValidatorResources>,
    body: &FunctionBody<'_>,
    global: u32,
) -> Result<Vec<u8>, Unfit> {
    let mut reader = body.get_binary_reader();
    validator.read_locals(&mut reader)?;
    let (bytes, start) = (body.as_bytes(), body.range().start);
    let mut copied = reader.original_position() - start;
    let local = validator.len_locals();

    let (mut calls, mut operands, mut blocks) = (Vec::new(), 0, 0);
    let mut operators = body.get_operators_reader()?;
    while !operators.eof() {
        let (operator, offset) = operators.read_with_offset()?;
        validator.op(offset, &operator)?;
        operands = operands.max(validator.operand_stack_height());
        blocks += blocks_begun(&operator);
        match operator {
            Operator::Call { .. } | Operator::CallIndirect { .. } => {
                calls.push((offset - start, false));
            }
            Operator::ReturnCall { .. } | Operator::ReturnCallIndirect { .. } => {
                calls.push((offset - start, true));
            }
            _ => {}
        }
    }
    if u64::from(local) * blocks > MAX_LOCAL_BLOCKS {
        let size = format!("{local} locals in {blocks} blocks");
        return Err(Unfit::Unusable(format!("has a function too large to compile: {size}")));
    }
    let slots = FRAME_SLOTS.saturating_add(local).saturating_add(operands);
    let slots = i32::try_from(slots).unwrap_or(i32::MAX);

    let mut code = appended(&bytes[..copied], &[1, op::I32])?;
    enter(&mut code, global, local, slots);
    for (offset, replaces_frame) in calls {
        code.extend_from_slice(&bytes[copied..offset]);
        copied = offset;
        indexed(&mut code, op::LOCAL_GET, local);
        if replaces_frame {
            code.push(op::I32_CONST);
            signed(&mut code, slots);
            code.push(op::I32_ADD);
        }
        indexed(&mut code, op::GLOBAL_SET, global);
    }
    code.extend_from_slice(&bytes[copied..]);
    Ok(code)
}

/// About how many blocks of straight code the compiler makes for an operator.
fn blocks_begun(operator: &Operator<'_>) -> u64 {
    match operator {
        Operator::Block { .. } | Operator::BrIf { .. } | Operator::Else => 1,
        Operator::If { .. } | Operator::CallIndirect { .. } => 2,
        // Its head looks at the fuel and at the clock.
        Operator::Loop { .. } => 6,
        _ => 0,
    }
}

/// `local = global - slots; if local < 0 { global = local; trap }`
fn enter(code: &mut Vec<u8>, global: u32, local: u32, slots: i32) {
    indexed(code, op::GLOBAL_GET, global);
    code.push(op::I32_CONST);
    signed(code, slots);
    code.push(op::I32_SUB);
    indexed(code, op::LOCAL_TEE, local);
    code.extend([op::I32_CONST, 0, op::I32_LT_S, op::IF, op::NO_RESULT]);
    indexed(code, op::LOCAL_GET, local);
    indexed(code, op::GLOBAL_SET, global);
    code.extend([op::UNREACHABLE, op::END]);
}

mod op {
    pub(super) const UNREACHABLE: u8 = 0x00;
    pub(super) const IF: u8 = 0x04;
    pub(super) const END: u8 = 0x0b;
    pub(super) const LOCAL_GET: u8 = 0x20;
    pub(super) const LOCAL_TEE: u8 = 0x22;
    pub(super) const GLOBAL_GET: u8 = 0x23;
    pub(super) const GLOBAL_SET: u8 = 0x24;
    pub(super) const NO_RESULT: u8 = 0x40;
    pub(super) const I32_CONST: u8 = 0x41;
    pub(super) const I32_LT_S: u8 = 0x48;
    pub(super) const I32_ADD: u8 = 0x6a;
    pub(super) const I32_SUB: u8 = 0x6b;
    pub(super) const I32: u8 = 0x7f;
}

/// An encoded vector with one more item at its end.
fn appended(vector: &[u8], item: &[u8]) -> Result<Vec<u8>, Unfit> {
    let mut reader = BinaryReader::new(vector, 0);
    let mut longer = Vec::new();
    unsigned(&mut longer, u64::from(reader.read_var_u32()?) + 1);
    longer.extend_from_slice(&vector[reader.original_position()..]);
    longer.extend_from_slice(item);
    Ok(longer)
}

fn indexed(out: &mut Vec<u8>, tag: u8, index: u32) {
    out.push(tag);
    unsigned(out, index.into());
}

fn sized(out: &mut Vec<u8>, content: &[u8]) {
    unsigned(out, content.len() as u64);
    out.extend_from_slice(content);
}

fn unsigned(out: &mut Vec<u8>, number: u64) {
    if let Some((bytes, length)) = leb128fmt::encode_u64(number) {
        out.extend_from_slice(&bytes[..length]);
    }
}

fn signed(out: &mut Vec<u8>, number: i32) {
    if let Some((bytes, length)) = leb128fmt::encode_s32(number) {
        out.extend_from_slice(&bytes[..length]);
    }
}
