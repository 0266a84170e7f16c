//! Joins the files of `assets/` into one HTML document that needs nothing else.

use std::io::{self, Write};
use std::sync::LazyLock;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::Serialize;
use sha2::{Digest, Sha256};

macro_rules! assets {
    ($($path:literal,)*) => {
        [$(include_str!(concat!("../../assets/", $path)),)*]
    };
}

const TEMPLATE: &str = include_str!("../../assets/index.html");
const STYLES: &[&str] = &assets!["theme.css", "page.css", "job/job.css",];

/// Each module stands after those that it imports. They share one scope once they are joined, so
/// no two may declare the same name at the top level.
const MODULES: &[&str] = &assets![
    "dom.js",
    "format.js",
    "route.js",
    "live.js",
    "offline.js",
    "glyphs.js",
    "parts.js",
    "views/jobs.js",
    "views/blocks.js",
    "views/workers.js",
    "views/search.js",
    "views/verdict.js",
    "job/ballot.js",
    "job/schedule.js",
    "job/layout.js",
    "job/scene.js",
    "job/graph.js",
    "job/player.js",
    "job/votes.js",
    "job/story.js",
    "job/block-story.js",
    "job/timeline.js",
    "job/promise.js",
    "job/header.js",
    "job/view.js",
    "main.js",
];

// A browser hashes a script after it has turned CRLF into LF, and a checkout may have CRLF.
static STYLE: LazyLock<String> = LazyLock::new(|| STYLES.concat().replace('\r', ""));
static SCRIPT: LazyLock<String> = LazyLock::new(|| MODULES.iter().copied().map(unlinked).collect());

/// A module without its `import` statements and `export` keywords. Modules in a single file
/// cannot import each other, and this spares the project a bundler.
fn unlinked(module: &str) -> String {
    let mut script = String::new();
    let mut importing = false;
    for line in module.lines() {
        if importing || line.starts_with("import ") {
            importing = !line.ends_with(';');
        } else {
            script.extend([line.strip_prefix("export ").unwrap_or(line), "\n"]);
        }
    }
    script
}

/// The content security policy: this script and this style, and no way to turn text into markup.
/// Only the page that a node serves may connect, and only to that node.
fn policy(live: bool) -> String {
    let [script, style] =
        [&SCRIPT, &STYLE].map(|text| BASE64_STANDARD.encode(Sha256::digest(&**text)));
    let connect = if live { "'self'" } else { "'none'" };
    format!(
        "default-src 'none'; script-src 'sha256-{script}'; style-src 'sha256-{style}'; \
         img-src data:; connect-src {connect}; base-uri 'none'; form-action 'none'; \
         require-trusted-types-for 'script'; trusted-types 'none'"
    )
}

/// The page as a node serves it.
pub(crate) fn live_page() -> String {
    let mut page = Vec::new();
    write(&mut page, None::<&()>).expect("writing to memory cannot fail");
    String::from_utf8(page).expect("the page is made of text")
}

/// Writes the page. Without a report, it asks the node that served it.
pub(super) fn write(out: &mut impl Write, report: Option<&impl Serialize>) -> io::Result<()> {
    let mut rest = TEMPLATE;
    while let Some((before, (slot, after))) =
        rest.split_once('{').and_then(|(before, tail)| Some((before, tail.split_once('}')?)))
    {
        out.write_all(before.as_bytes())?;
        match slot {
            "policy" => out.write_all(policy(report.is_none()).as_bytes())?,
            "style" => out.write_all(STYLE.as_bytes())?,
            "script" => out.write_all(SCRIPT.as_bytes())?,
            _ => serde_json::to_writer(WithoutTags(&mut *out), &report)?,
        }
        rest = after;
    }
    out.write_all(rest.as_bytes())
}

/// Escapes every `<` in JSON, so that no string can close the element that holds it.
struct WithoutTags<W>(W);

impl<W: Write> Write for WithoutTags<W> {
    fn write(&mut self, json: &[u8]) -> io::Result<usize> {
        for (index, piece) in json.split(|byte| *byte == b'<').enumerate() {
            if index > 0 {
                self.0.write_all(br"\u003c")?;
            }
            self.0.write_all(piece)?;
        }
        Ok(json.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_text_of_a_report_leaves_its_element() {
        let hostile = "</script><!--<script>alert(1)</SCRIPT> {script} \\<";
        let mut page = Vec::new();
        write(&mut page, Some(&hostile)).unwrap();
        let page = String::from_utf8(page).unwrap();
        let (_, embedded) = page.split_once(r#"type="application/json">"#).unwrap();
        let (json, after) = embedded.split_once('<').unwrap();
        assert_eq!(serde_json::from_str::<String>(json).unwrap(), hostile);
        assert!(after.starts_with("/script>"));
        assert!(page.contains("connect-src 'none'"));
    }

    #[test]
    fn modules_lose_their_imports_and_exports() {
        let module =
            "import { a } from \"a\";\r\nimport {\n  b,\n} from \"b\";\nexport let c = 1;\n";
        assert_eq!(unlinked(module), "let c = 1;\n");
    }

    #[test]
    fn the_script_cannot_end_its_own_element() {
        assert!(!SCRIPT.contains("</") && !SCRIPT.contains("<!--"));
    }
}
