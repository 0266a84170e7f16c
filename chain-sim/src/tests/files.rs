//! Key files and genesis files.

use std::fs;

use super::{genesis, key};
use crate::{FileError, Genesis, Key};

#[test]
fn a_key_file_is_private_and_never_replaced() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("keys/worker.key");
    let first = Key::load_or_create(&path).unwrap();
    assert!(matches!(key(1).create_file(&path), Err(FileError::Exists { .. })));
    assert_eq!(Key::load_or_create(&path).unwrap().seed(), first.seed());
    assert_eq!(fs::read_dir(path.parent().unwrap()).unwrap().count(), 1);
    #[cfg(unix)]
    assert_eq!(std::os::unix::fs::MetadataExt::mode(&fs::metadata(&path).unwrap()) & 0o777, 0o600);
}

#[test]
fn a_bad_key_file_is_refused_with_its_cause() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("key");
    key(1).create_file(&path).unwrap();
    let text = fs::read_to_string(&path).unwrap();
    for (changed, cause) in [
        (text.replace("\"version\": 1", "\"version\": 2"), "format version 2"),
        (text.replace("\"0101", "\"0201"), "does not give its address"),
        (text[..40].to_string(), "line 3"),
    ] {
        fs::write(&path, changed).unwrap();
        let message = Key::load(&path).unwrap_err().to_string();
        assert!(message.contains(cause) && message.contains(path.to_str().unwrap()), "{message}");
    }
    fs::write(&path, format!("\u{feff}{}", text.replace('\n', "\r\n"))).unwrap();
    assert_eq!(Key::load(&path).unwrap().address(), key(1).address());
}

#[test]
fn a_genesis_file_gives_the_same_chain() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("genesis.json");
    genesis(4).create_file(&path).unwrap();
    assert_eq!(Genesis::load(&path).unwrap().id(), genesis(4).id());
    let text = fs::read_to_string(&path).unwrap();
    fs::write(&path, text.replace("\"draw_delay\": 2", "\"draw_delay\": 0")).unwrap();
    assert!(Genesis::load(&path).unwrap_err().to_string().contains("`draw_delay` is 0"));
}
