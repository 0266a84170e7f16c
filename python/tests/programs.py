"""Job files whose programs need no interpreter."""

from pathlib import Path

PROGRAMS = {
    "greet": """(import "wasi_snapshot_preview1" "fd_write"
          (func $write (param i32 i32 i32 i32) (result i32)))
        (memory (export "memory") 1)
        (data (i32.const 0) "\\10\\00\\00\\00\\05\\00\\00\\00") (data (i32.const 16) "hello")
        (func (export "_start")
          (drop (call $write (i32.const 1) (i32.const 0) (i32.const 1) (i32.const 8))))""",
    "trap": '(memory (export "memory") 1) (func (export "_start") unreachable)',
    "spin": '(memory (export "memory") 1) (func (export "_start") (loop br 0))',
}


def write_job(file: Path, *programs: str, extra: str = "") -> Path:
    """One task for each program, under its name."""
    for name in programs:
        file.with_name(f"{name}.wat").write_text(f"(module {PROGRAMS[name]})")
    file.write_text("".join(f"[tasks.{it}]\nmodule = '{it}.wat'\n{extra}\n" for it in programs))
    return file
