//! Imports run downward, so that no modules form a circle.

use std::fs;
use std::path::{Path, PathBuf};

fn source() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("src")
}

/// The Rust files under `folder`, with their texts.
fn files(folder: &Path) -> Vec<(PathBuf, String)> {
    let entries = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let of_entry = |path: PathBuf| {
        if path.is_dir() {
            files(&path)
        } else {
            vec![(path.clone(), fs::read_to_string(path).unwrap())]
        }
    };
    entries.flat_map(of_entry).collect()
}

/// The name that follows each `prefix` in `text`.
fn names_after<'t>(prefix: &'t str, text: &'t str) -> impl Iterator<Item = &'t str> {
    let name = |rest: &'t str| rest.split(|it: char| !it.is_alphanumeric() && it != '_').next();
    text.split(prefix).skip(1).filter_map(name)
}

#[test]
fn a_module_imports_only_from_those_declared_below_it() {
    let root = fs::read_to_string(source().join("lib.rs")).unwrap();
    let layers: Vec<_> = names_after("mod ", &root).collect();
    assert_eq!(layers.len() + 1, fs::read_dir(source()).unwrap().count());
    for (at, layer) in layers.iter().enumerate() {
        for (path, text) in files(&source().join(layer)) {
            for name in names_after("crate::", &text) {
                assert!(layers[at..].contains(&name), "{} imports {name:?}", path.display());
            }
        }
    }
}

#[test]
fn only_one_folder_knows_lmdb_and_it_knows_nothing_of_what_is_stored() {
    for (path, text) in files(&source()) {
        if path.starts_with(source().join("store/lmdb")) {
            let is_below = names_after("crate::", &text).all(|name| name == "runtime");
            assert!(is_below && !text.contains("super::super"), "{}", path.display());
        } else {
            assert!(!text.contains("heed"), "{}", path.display());
        }
    }
}
