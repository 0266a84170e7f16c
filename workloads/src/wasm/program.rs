//! Decides whether a module may run in a sandbox.

use rayon::prelude::*;
use wasmparser::types::{EntityType, TypesRef};
use wasmparser::{
    BinaryReaderError, FuncToValidate, FunctionBody, Operator, Parser, ValType, ValidPayload,
    Validator, ValidatorResources, WasmFeatures,
};

use super::rewrite::{self, MAX_THROWING_PAGES, OUR_PREFIX};
use super::spec::Sandbox;
use super::wasi;

/// Compiling cannot be interrupted, so its input is bounded.
pub(super) const MAX_MODULE_BYTES: u64 = 256 << 20;

/// The compiler keeps four bytes for each local in each block of a function.
pub(super) const MAX_LOCAL_BLOCKS: u64 = 1 << 26;

/// What a loop begins, as its head looks at the fuel and at the clock. No operator begins more.
const LOOP_BLOCKS: u64 = 6;

/// Table elements of one instance, in all its tables together.
pub(super) const MAX_TABLE_ELEMENTS: u64 = 1 << 20;

/// Less of a module than this is not worth a thread.
const THREAD_BYTES: usize = 32 << 10;

impl Sandbox {
    /// What a module may use. The set is named here so that a newer engine cannot widen it.
    pub(super) const fn features(self) -> WasmFeatures {
        let first = WasmFeatures::WASM2
            .difference(WasmFeatures::GC_TYPES)
            .union(WasmFeatures::TAIL_CALL)
            .union(WasmFeatures::EXTENDED_CONST)
            .union(WasmFeatures::RELAXED_SIMD);
        match self {
            Self::V1 => first,
            Self::V2 => first.union(WasmFeatures::EXCEPTIONS),
        }
    }

    const fn max_module_bytes(self) -> u64 {
        match self {
            Self::V1 => 64 << 20,
            Self::V2 => MAX_MODULE_BYTES,
        }
    }
}

/// Why a module cannot run.
#[derive(Debug, thiserror::Error)]
pub(super) enum Unfit {
    #[error("is not valid WebAssembly: {0}")]
    Invalid(BinaryReaderError),
    #[error(
        "uses the legacy form of exceptions; build it with `-mllvm -wasm-use-legacy-eh=false`, \
         or convert it with `wasm-opt --all-features --translate-to-exnref`"
    )]
    LegacyExceptions,
    #[error("{0}")]
    Unusable(String),
}

impl From<BinaryReaderError> for Unfit {
    fn from(error: BinaryReaderError) -> Self {
        match error.missing_wasm_feature() {
            Some(WasmFeatures::LEGACY_EXCEPTIONS) => Self::LegacyExceptions,
            _ => Self::Invalid(error),
        }
    }
}

/// A function of a module, with what it takes to follow its types.
pub(super) type Function<'a> = (FuncToValidate<ValidatorResources>, FunctionBody<'a>);

/// A WASI command that a sandbox can run.
pub(super) struct Program {
    /// The memory that it has before it grows any.
    pub(super) initial_memory_bytes: u64,
}

impl Program {
    pub(super) fn admit(module: &[u8], sandbox: Sandbox) -> Result<Self, Unfit> {
        let max_bytes = sandbox.max_module_bytes();
        if module.len() as u64 > max_bytes {
            return Err(Unfit::Unusable(format!("is larger than {} MiB", max_bytes >> 20)));
        }
        if Parser::is_component(module) {
            return Err(Unfit::Unusable("is a component; build it for WASI preview 1".into()));
        }
        on_all_cores(module, || Self::examine(module, sandbox))
            .map_err(|cause| Unfit::Unusable(format!("cannot be read here: {cause}")))?
    }

    fn examine(module: &[u8], sandbox: Sandbox) -> Result<Self, Unfit> {
        let (types, functions) = parse(module, sandbox)?;
        let types = types.as_ref();
        // All are collected, so that it is always the first error that is reported.
        let rooms: Vec<_> = functions.into_par_iter().map(check_function).collect();
        let rooms = rooms.into_iter().collect::<Result<Vec<bool>, _>>()?;
        check_interface(types).map_err(Unfit::Unusable)?;
        let pages: u64 = (0..types.memory_count()).map(|at| types.memory_at(at).initial).sum();
        if types.tag_count() > 0 && pages > MAX_THROWING_PAGES {
            return Err(Unfit::Unusable("has exceptions and starts with all of 4 GiB".into()));
        }
        if rooms.contains(&false) || !has_room(types) {
            let rewritten = rewrite::rewrite(module, sandbox, true)?;
            let (_, functions) = parse(&rewritten, sandbox)?;
            functions.into_par_iter().try_for_each(|(function, body)| {
                function.into_validator(Default::default()).validate(&body)
            })?;
        }
        Ok(Self { initial_memory_bytes: pages << 16 })
    }
}

/// Does parallel `work` on a module in threads of its own. In the shared pool, a long compile would
/// hold up every small one, and a node in this process that has signatures to check.
pub(super) fn on_all_cores<T: Send>(
    module: &[u8],
    work: impl FnOnce() -> T + Send,
) -> Result<T, rayon::ThreadPoolBuildError> {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let pool = rayon::ThreadPoolBuilder::new()
        .num_threads(cores.min(1 + module.len() / THREAD_BYTES))
        .thread_name(|_| "wasm-compiler".into());
    Ok(pool.build()?.install(work))
}

/// Validates all of a module but the bodies of its functions.
pub(super) fn parse(
    module: &[u8],
    sandbox: Sandbox,
) -> Result<(wasmparser::types::Types, Vec<Function<'_>>), Unfit> {
    let mut validator = Validator::new_with_features(sandbox.features());
    let mut parser = Parser::new(0);
    parser.set_features(sandbox.features());
    let mut functions = Vec::new();
    for payload in parser.parse_all(module) {
        match validator.payload(&payload?)? {
            ValidPayload::Func(function, body) => functions.push((function, body)),
            ValidPayload::End(types) => return Ok((types, functions)),
            _ => {}
        }
    }
    Err(Unfit::Unusable("has no end".into()))
}

/// Returns whether the function plainly has room for its count of the stack. The format allows
/// 50,000 locals and 7.6 MB, and the count adds 15 bytes at most to a call of two.
fn check_function((function, body): Function<'_>) -> Result<bool, Unfit> {
    let mut validator = function.into_validator(Default::default());
    validator.validate(&body)?;
    let (locals, size_bytes) = (u64::from(validator.len_locals()), body.as_bytes().len() as u64);
    if locals * size_bytes * LOOP_BLOCKS > MAX_LOCAL_BLOCKS {
        let operators = body.get_operators_reader()?.into_iter();
        let blocks = operators.map(|it| Ok(blocks_begun(&it?))).sum::<Result<u64, Unfit>>()?;
        if locals * blocks > MAX_LOCAL_BLOCKS {
            let size = format!("{locals} locals in {blocks} blocks");
            return Err(Unfit::Unusable(format!("has a function too large to compile: {size}")));
        }
    }
    Ok(locals < 49_000 && size_bytes < 850_000)
}

/// About how many blocks of straight code the compiler makes for an operator.
fn blocks_begun(operator: &Operator<'_>) -> u64 {
    match operator {
        Operator::Block { .. } | Operator::BrIf { .. } | Operator::Else => 1,
        Operator::If { .. } | Operator::CallIndirect { .. } => 2,
        Operator::TryTable { try_table } => 2 + try_table.catches.len() as u64,
        Operator::Loop { .. } => LOOP_BLOCKS,
        _ => 0,
    }
}

/// Whether the module plainly has room for the globals and exports that it gains. The format allows
/// a million globals, and imports and exports whose types have a million parts, up to 2,002 in each.
fn has_room(types: TypesRef<'_>) -> bool {
    let names = || types.core_exports().into_iter().flatten().map(|(name, _)| name);
    let imports = types.core_imports().into_iter().flatten();
    types.global_count() < 900_000
        && names().count() + imports.count() < 450
        && !names().any(|name| name.starts_with(OUR_PREFIX))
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
