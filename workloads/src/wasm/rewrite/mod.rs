//! Rewrites an admitted module, so that it counts its own call stack.
//!
//! The engine's stack limit is in native bytes, so the depth at which a program overflows would
//! depend on the CPU. Here each function is charged for its locals and operands instead, which
//! the module alone decides. Unmetered code also gains what its engine leaves out. As the original
//! is valid, none of its code can name what is added.

mod float;
mod frame;
mod loops;
mod metered;
mod nan;
mod unmetered;

use std::convert::Infallible;

use rayon::prelude::*;
use wasm_encoder::reencode::{self, Reencode, utils};
use wasm_encoder::{
    BranchHint, BranchHints, CodeSection, ConstExpr, EntityType, ExportKind, ExportSection,
    FunctionSection, GlobalSection, GlobalType, ImportSection, MemoryType, Module, SectionId,
    TypeSection, ValType,
};
use wasmparser::Parser;

use super::program::{self, Unfit};
use super::spec::Sandbox;
use loops::PARKED_PER_TYPE;

/// The call stack, in slots. A slot holds one value.
pub(super) const STACK_SLOTS: i32 = 1 << 20;

/// How the names of added exports begin.
pub(super) const OUR_PREFIX: &str = "proctor:";

/// The added global with the slots that are left. It is negative after an overflow.
pub(super) const STACK_EXPORT: &str = "proctor:stack";

/// Shows in a module's machine code that it has a tag, and so may throw.
const TAG_EXPORT: &str = "proctor:tag";

/// The memory of a module that may throw ends a page short of 4 GiB. The engine asks for room for
/// exceptions as it does for memory, and only their maxima tell the two apart.
pub(super) const MAX_THROWING_PAGES: u64 = (1 << 16) - 1;

/// The function that unmetered code imports, and calls every so often to be paused or stopped.
pub(super) const GO_ON_IMPORT: (&str, &str) = ("proctor", "go_on");

/// The format has 32 bits for the size of the code.
const MAX_CODE_BYTES: usize = u32::MAX as usize / 2;

type Edited<T = ()> = Result<T, reencode::Error<Infallible>>;

/// The indices of what a module gains.
#[derive(Clone, Copy)]
struct Added {
    stack: u32,
    /// The rest is in unmetered code only.
    countdown: u32,
    first_parked: u32,
    go_on_type: u32,
    /// It follows the other imports, so each of the module's own functions moves up by one.
    go_on: u32,
    /// The last function, if the module has any of its own.
    pause: u32,
}

/// A rewritten function.
#[derive(Default)]
struct Body {
    bytes: Vec<u8>,
    hints: Vec<BranchHint>,
}

/// The module without its custom sections, for an engine that meters or for one that does not.
pub(super) fn rewrite(module: &[u8], sandbox: Sandbox, is_metered: bool) -> Result<Vec<u8>, Unfit> {
    let (types, functions) = program::parse(module, sandbox)?;
    let types = types.as_ref();
    let added = Added {
        stack: types.global_count(),
        countdown: types.global_count() + 1,
        first_parked: types.global_count() + 2,
        go_on_type: types.core_type_count_in_module(),
        go_on: types.function_count() - functions.len() as u32,
        pause: types.function_count() + 1,
    };
    let rewrite = if is_metered { metered::rewrite } else { unmetered::rewrite };
    let bodies = functions.into_par_iter().map(|function| rewrite(function, added));
    let bodies: Vec<Body> = bodies.collect::<Edited<_>>().map_err(unfit)?;
    if bodies.iter().map(|body| body.bytes.len()).sum::<usize>() > MAX_CODE_BYTES {
        return Err(Unfit::Unusable("has too much code to compile".into()));
    }
    let mut rewriter = Rewriter { added, is_metered, throws: types.tag_count() > 0, bodies };
    let mut rewritten = Module::new();
    rewriter.parse_core_module(&mut rewritten, Parser::new(0), module).map_err(unfit)?;
    Ok(rewritten.finish())
}

fn unfit(error: reencode::Error<Infallible>) -> Unfit {
    match error {
        reencode::Error::ParseError(error) => error.into(),
        other => Unfit::Unusable(format!("cannot be rewritten: {other}")),
    }
}

impl Added {
    fn moved(self, function: u32) -> u32 {
        function + u32::from(function >= self.go_on)
    }
}

/// Copies a module's sections, with the additions.
struct Rewriter {
    added: Added,
    is_metered: bool,
    throws: bool,
    bodies: Vec<Body>,
}

impl Rewriter {
    fn add_imports(&self, imports: &mut ImportSection) {
        if !self.is_metered {
            let (module, name) = GO_ON_IMPORT;
            imports.import(module, name, EntityType::Function(self.added.go_on_type));
        }
    }

    fn add_globals(&self, globals: &mut GlobalSection) {
        let variable = |val_type| GlobalType { val_type, mutable: true, shared: false };
        globals.global(variable(ValType::I32), &ConstExpr::i32_const(STACK_SLOTS));
        if !self.is_metered {
            globals.global(variable(ValType::I32), &ConstExpr::i32_const(0));
            let zeros = [
                (ValType::I32, ConstExpr::i32_const(0)),
                (ValType::I64, ConstExpr::i64_const(0)),
                (ValType::F32, ConstExpr::f32_const(0.0.into())),
                (ValType::F64, ConstExpr::f64_const(0.0.into())),
                (ValType::V128, ConstExpr::v128_const(0)),
            ];
            // In the order of `PARKED_TYPES`.
            for (ty, zero) in zeros {
                (0..PARKED_PER_TYPE).for_each(|_| _ = globals.global(variable(ty), &zero));
            }
        }
    }

    fn hints(&self) -> BranchHints {
        let mut hints = BranchHints::new();
        for (function, body) in (self.added.go_on + 1..).zip(&self.bodies) {
            if !body.hints.is_empty() {
                hints.function_hints(function, body.hints.iter().copied());
            }
        }
        hints
    }
}

impl Reencode for Rewriter {
    type Error = Infallible;

    fn function_index(&mut self, function: u32) -> Edited<u32> {
        Ok(if self.is_metered { function } else { self.added.moved(function) })
    }

    fn memory_type(&mut self, memory: wasmparser::MemoryType) -> Edited<MemoryType> {
        let mut memory = utils::memory_type(self, memory);
        if self.throws {
            memory.maximum = Some(memory.maximum.unwrap_or(u64::MAX).min(MAX_THROWING_PAGES));
        }
        Ok(memory)
    }

    /// Every command has types and exports, but it may lack imports and globals.
    fn intersperse_section_hook(
        &mut self,
        module: &mut Module,
        after: Option<SectionId>,
        before: Option<SectionId>,
    ) -> Edited {
        if after == Some(SectionId::Type) && before != Some(SectionId::Import) {
            let mut imports = ImportSection::new();
            self.add_imports(&mut imports);
            module.section(&imports);
        }
        if before == Some(SectionId::Export) && after != Some(SectionId::Global) {
            let mut globals = GlobalSection::new();
            self.add_globals(&mut globals);
            module.section(&globals);
        }
        if before == Some(SectionId::Code) && !self.is_metered {
            module.section(&self.hints());
        }
        Ok(())
    }

    fn parse_type_section(
        &mut self,
        types: &mut TypeSection,
        section: wasmparser::TypeSectionReader<'_>,
    ) -> Edited {
        utils::parse_type_section(self, types, section)?;
        if !self.is_metered {
            types.ty().function([], []);
        }
        Ok(())
    }

    fn parse_import_section(
        &mut self,
        imports: &mut ImportSection,
        section: wasmparser::ImportSectionReader<'_>,
    ) -> Edited {
        utils::parse_import_section(self, imports, section)?;
        self.add_imports(imports);
        Ok(())
    }

    fn parse_function_section(
        &mut self,
        functions: &mut FunctionSection,
        section: wasmparser::FunctionSectionReader<'_>,
    ) -> Edited {
        utils::parse_function_section(self, functions, section)?;
        if !self.is_metered && !self.bodies.is_empty() {
            functions.function(self.added.go_on_type);
        }
        Ok(())
    }

    fn parse_global_section(
        &mut self,
        globals: &mut GlobalSection,
        section: wasmparser::GlobalSectionReader<'_>,
    ) -> Edited {
        utils::parse_global_section(self, globals, section)?;
        self.add_globals(globals);
        Ok(())
    }

    fn parse_export_section(
        &mut self,
        exports: &mut ExportSection,
        section: wasmparser::ExportSectionReader<'_>,
    ) -> Edited {
        utils::parse_export_section(self, exports, section)?;
        exports.export(STACK_EXPORT, ExportKind::Global, self.added.stack);
        if self.throws {
            exports.export(TAG_EXPORT, ExportKind::Tag, 0);
        }
        Ok(())
    }

    fn parse_code_section(
        &mut self,
        code: &mut CodeSection,
        _original: wasmparser::CodeSectionReader<'_>,
    ) -> Edited {
        for body in self.bodies.drain(..) {
            code.raw(&body.bytes);
        }
        if !self.is_metered && !code.is_empty() {
            code.function(&unmetered::pause(self.added));
        }
        Ok(())
    }

    fn parse_custom_section(
        &mut self,
        _module: &mut Module,
        _section: wasmparser::CustomSectionReader<'_>,
    ) -> Edited {
        Ok(())
    }
}
