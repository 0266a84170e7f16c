//! Mistakes in a job file, and the forms in which people save one.

use super::*;

/// The error for a job file, without the path of its folder.
fn error(folder: &Folder, job: impl AsRef<[u8]>) -> String {
    let Err(Error::Input(text)) = folder.read(job) else { panic!("the job was not refused") };
    text.replace(folder.path("").to_str().unwrap(), "")
}

#[test]
fn a_mistake_in_a_task_is_reported_with_its_line() {
    let folder = Folder::new();
    for (line, expected) in [
        ("imputs = []", "unknown key `imputs`, expected one of `module`, `script`"),
        ("module = 'cat.wat'", "`module` is defined twice"),
        ("inputs = ['txet']", "there is no input or task named `txet`; did you mean `text`?"),
        ("inputs = ['a.csv']", "there is no input or task named `a.csv`; give files names"),
        ("inputs = ['text', 'text']", "`text` is listed twice"),
        ("inputs = ['t']", "the tasks form a cycle, each reading the next: t -> t"),
        ("inputs = 'text'", "invalid type: string \"text\", expected a sequence"),
        ("args = [[1]]", "an argument must be a string or a number"),
        ("check = 'none.wasm'", "none.wasm does not exist"),
        ("check = '.'", ". is not a regular file"),
        ("check_inputs = ['text']", "`check_inputs` needs a `check`"),
        ("check_inputs = ['t']\ncheck = 'cat.wat'", "`t` is a task, and `check_inputs` can"),
        ("fuel = 0", "`fuel` must be a positive whole number"),
        ("memory = '5GiB'", "`memory` must be a size of up to 4GiB"),
        ("output = '1 parsec'", "`output` must be a size"),
        ("each = []", "`each` has no values"),
        ("each = [1, '1']", "`each` has \"1\" twice"),
        ("each = { from = 1, too = 2 }", "`each` must be a list of arguments, or a range"),
        ("each_file = '*.csv'", "no file matches \"*.csv\""),
        ("each_file = '[a'", "\"[a\" is not a pattern"),
        ("[tasks.text]\nmodule = 'cat.wat'", "`text` is also an input's name"),
        ("[tasks.'../up']\nmodule = 'cat.wat'", "\"../up\" cannot be a name"),
        ("[tasks.bare]", "task `bare` is missing key `module` or `script`"),
        ("script = 'x.py'", "a task has `module` or `script`, not both"),
        ("packages = ['x.whl']", "`packages` needs a `script`"),
        ("fuel = 'endless'", "`fuel` must be a positive whole number, such as 1e10, or \"unl"),
        ("env = { 'A=B' = 1 }", "in `env`, a name cannot be empty or hold ="),
        ("env = { A = [] }", "in `env`, a value must be a string or a number"),
        ("mounts = { share = 'text' }", "nothing can be mounted at \"share\": give a path"),
        ("mounts = { '/a/../b' = 'text' }", "nothing can be mounted at"),
        ("mounts = { '/in/x' = 'text' }", "nothing can be mounted at"),
        ("mounts = { '/' = 'text' }", "`text` is a file, and only a folder can be mounted at"),
        ("mounts = { '/a' = 'text', '/a/' = 'text' }", "\"/a\" is mounted twice"),
        ("mounts = { '/a' = 'txet' }", "there is no input or task named `txet`; did you"),
        ("mounts = { '/a' = 't' }", "the tasks form a cycle"),
        ("[task.other]", "unknown key `task`"),
    ] {
        let job = format!("[inputs]\ntext = 'text.txt'\n\n[tasks.t]\nmodule = 'cat.wat'\n{line}\n");
        let text = error(&folder, job);
        assert!(text.starts_with(&format!("job.toml: line 6: {expected}")), "{line}: {text}");
    }
    let blank = "inputs.x = ''\ntasks.t.module = 'cat.wat'";
    assert_eq!(error(&folder, blank), "job.toml: line 1: an input's path is empty");
    assert_eq!(error(&folder, ""), "job.toml: has no tasks; add a table [tasks.NAME]");
}

#[test]
fn an_unfit_module_is_reported_with_its_line() {
    let start = r#"(func (export "_start"))"#;
    let command = |more: &str| format!("(module {more} {start})");
    for (module, expected) in [
        ("\x7fELF".into(), "m is not WebAssembly"),
        ("\0asm\x01\0\0\0\x01".into(), "m is not valid WebAssembly: unexpected end"),
        ("\0asm\x0d\0\x01\0".into(), "m is a component"),
        ("(module\n  (fnuc))".into(), "m:2:4: expected valid module field"),
        ("(module)".into(), "m is not a WASI command: it exports no function `_start`"),
        (command("(func (result i32))"), "m is not valid WebAssembly: type mismatch"),
        (command("(func (drop (global.get 0)))"), "m is not valid WebAssembly: unknown global"),
        (
            command(&format!(
                "(func (local {}) {})",
                "i32 ".repeat(9_000),
                "(block)".repeat(9_000)
            )),
            "m has a function too large to compile: 9000 locals in 9000 blocks",
        ),
        (command("(memory 1 1 shared)"), "m is not valid WebAssembly: threads"),
        (command("(memory 8192)"), "m starts with 512MiB of memory, but `memory` is 256MiB"),
        (command("(table 2000000 funcref)"), "m has more than 1048576 table elements"),
        (command(r#"(import "env" "f" (func))"#), "m imports \"env\" \"f\", which WASI preview 1"),
        (command(&import("fd_close", "i64")), "m imports \"fd_close\" with the wrong type"),
        (command(&import("fd_close", "i32")), "m is not a WASI command: it does not export its"),
    ] {
        let text = error(&Folder::new().with("m", module), "[tasks.t]\nmodule = 'm'");
        assert!(text.starts_with(&format!("job.toml: line 2: {expected}")), "{text}");
    }
}

#[test]
fn a_long_path_is_read_in_any_order_and_a_long_cycle_is_cut_short() {
    let folder = Folder::new();
    let link = |at| format!("tasks.t{at} = {{ module = 'cat.wat', inputs = ['t{}'] }}\n", at + 1);
    let path: String = (0..20_000).map(link).collect();
    let job = folder.read(format!("{path}tasks.t20000.module = 'cat.wat'")).unwrap();
    assert_eq!((job.spec.definitions[0].name.as_str(), job.inputs.len()), ("t20000", 1));
    let text =
        error(&folder, format!("{path}tasks.t20000 = {{ module = 'cat.wat', inputs = ['t5'] }}"));
    assert!(text.starts_with("job.toml: line 20001: the tasks form a cycle"), "{text}");
    assert!(text.ends_with("t10 -> t11 -> ... -> t20000 -> t5"), "{text}");
}

#[test]
fn a_sweep_cannot_fill_the_memory() {
    let folder = Folder::new();
    let endless = "tasks.t = { module = 'cat.wat', each = { from = 0, to = 9223372036854775807 } }";
    assert!(error(&folder, endless).ends_with("takes the job over 10000000 tasks"));
    let square = "tasks.a = { module = 'cat.wat', each = { from = 1, to = 7000 } }
        tasks.b = { module = 'cat.wat', each = { from = 1, to = 7000 }, inputs = ['a'] }";
    assert!(error(&folder, square).contains("line 2: task `b` takes the job over"));
}

#[test]
fn marked_encodings_are_read_and_others_are_refused() {
    let (folder, job) = (Folder::new(), "[tasks.'é']\r\nmodule = 'echo.wat'\r\n");
    let marked = format!("\u{feff}{job}");
    let utf16: Vec<u8> = marked.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [marked.as_bytes(), &utf16] {
        assert_eq!(folder.read(bytes).unwrap().spec.definitions[0].name, "é");
    }
    assert_eq!(
        error(&folder, b"\n[tasks.'\xe9']"),
        "job.toml: line 2: is not UTF-8; save it as UTF-8"
    );
}

#[test]
fn a_tasks_limits_override_the_jobs() {
    let job = Folder::new().read(
        "limits = { fuel = 5_000, memory = '1.5 MiB' }
         inputs.spare = 'text.txt'
         tasks.t = { module = 'cat.wat', fuel = 2e3, output = '3kb' }",
    );
    let Job { spec, notes, inputs, .. } = job.unwrap();
    let limits = spec.definitions[0].limits;
    assert_eq!((limits.fuel, limits.memory_bytes, limits.output_bytes), (2000, 3 << 19, 3000));
    assert!(notes[0].ends_with("no task reads the input `spare`"));
    assert_eq!(inputs.len(), 1);
}
