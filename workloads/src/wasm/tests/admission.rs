//! Which modules each sandbox takes.

use wasm_encoder::{CustomSection, Section};

use crate::wasm::Sandbox::{self, V1, V2};
use crate::wasm::program::Program;

fn command(declarations: &str) -> Vec<u8> {
    wat::parse_str(format!(r#"(module {declarations} (func (export "_start")))"#)).unwrap()
}

/// Empty if there is none.
fn refusal(module: &[u8], sandbox: Sandbox) -> String {
    Program::admit(module, sandbox).err().map(|unfit| unfit.to_string()).unwrap_or_default()
}

#[test]
fn only_sandbox_2_has_exceptions() {
    for declarations in ["(tag)", "(func (try_table))", "(func (local exnref))"] {
        assert!(refusal(&command(declarations), V1).contains("is not valid"), "{declarations}");
        assert_eq!(refusal(&command(declarations), V2), "");
    }
    assert!(refusal(&command("(tag) (memory 65536)"), V2).contains("all of 4 GiB"));
}

#[test]
fn exceptions_bring_no_other_references_with_them() {
    for declarations in [
        "(func (local externref))",
        "(func (local anyref))",
        "(type (struct))",
        "(func (param (ref func)))",
        "(type $f (func)) (func (call_ref $f (ref.null $f)))",
        "(func (drop (ref.i31 (i32.const 0))))",
    ] {
        assert!(refusal(&command(declarations), V2).contains("is not valid"), "{declarations}");
    }
}

#[test]
fn legacy_exceptions_are_refused_with_the_remedy() {
    let text = refusal(&command("(tag) (func try catch_all end)"), V2);
    assert!(text.contains("legacy") && text.contains("--translate-to-exnref"), "{text}");
}

#[test]
fn each_sandbox_has_its_largest_module() {
    for (sandbox, mebibytes) in [(V1, 64), (V2, 256)] {
        let mut module = command("");
        // A section's id, size and empty name take six bytes.
        let padding = vec![0; (mebibytes << 20) - module.len() - 6];
        CustomSection { name: "".into(), data: padding.into() }.append_to(&mut module);
        assert_eq!(refusal(&module, sandbox), "");
        module.push(0);
        assert_eq!(refusal(&module, sandbox), format!("is larger than {mebibytes} MiB"));
    }
}

/// Release 1 draws each of these lines in the same place.
#[test]
fn a_module_needs_room_for_the_count_of_its_stack() {
    let locals = |count| command(&format!("(func (local {}))", "i32 ".repeat(count)));
    let blocks = |count| {
        command(&format!("(func (local {}) {})", "i32 ".repeat(1 << 15), "(block)".repeat(count)))
    };
    let named = |name| command(&format!(r#"(func (export "{name}"))"#));
    // The count makes each of these calls 11 bytes long, and a function may have 7,654,321.
    let calls = |count| {
        let locals = "i32 ".repeat(128);
        command(&format!("(func (local {locals}) {})", "return_call 0 ".repeat(count)))
    };
    for (fits, fails) in [
        (locals(49_999), locals(50_000)),
        (blocks(2048), blocks(2049)),
        (named("proctor:tag"), named("proctor:stack")),
        (calls(690_000), calls(700_000)),
    ] {
        for sandbox in [V1, V2] {
            assert_eq!(refusal(&fits, sandbox), "");
            assert_ne!(refusal(&fails, sandbox), "");
        }
    }
}

#[test]
fn the_first_of_many_faults_is_the_one_reported() {
    let long = format!("(func {} i64.eqz)", "nop ".repeat(100_000));
    let module = command(&(long + &"(func i32.eqz)".repeat(100)));
    assert!(refusal(&module, V2).contains("expected i64"));
}
