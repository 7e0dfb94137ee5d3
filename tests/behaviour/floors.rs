//! The shape of the manager's source, which `docs/architecture.md` describes.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

const FLOORS: [&str; 7] =
    ["ground", "room", "background", "route", "registry", "dispatch", "handles"];

type Module = Vec<String>;

fn read(folder: &Path, module: &[String], sources: &mut BTreeMap<Module, String>) {
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let name = path.file_stem().unwrap().to_str().unwrap();
        let inner = [module, &[name.into()]].concat();
        if path.is_dir() {
            read(&path, &inner, sources);
        } else if name != "lib" {
            let module = if name == "mod" { module.into() } else { inner };
            sources.insert(module, fs::read_to_string(&path).unwrap());
        }
    }
}

/// The other files that each file names in its `use` lines.
fn imports() -> BTreeMap<Module, BTreeSet<Module>> {
    let mut sources = BTreeMap::new();
    read(Path::new("../kevent-manager/src"), &[], &mut sources);
    let used = |module: &Module, source: &str| {
        let mut found = BTreeSet::new();
        for (at, _) in source.match_indices("\nuse ") {
            let line = source[at + 5..].split(';').next().unwrap();
            let (stem, list) = line.split_once('{').unwrap_or((line, ""));
            for item in list.split([',', '}']) {
                let path = format!("{stem}{}", item.trim());
                let mut names = path.split("::").map(String::from);
                let mut target = match names.next().as_deref() {
                    Some("crate") => Vec::new(),
                    Some("super") => module[..module.len() - 1].into(),
                    _ => continue,
                };
                target.extend(names);
                while !sources.contains_key(&target) {
                    target.pop().unwrap_or_else(|| panic!("{module:?} goes through lib.rs"));
                }
                found.insert(target);
            }
        }
        found
    };
    sources.iter().map(|(module, source)| (module.clone(), used(module, source))).collect()
}

#[test]
fn each_floor_uses_only_those_below_it() {
    let floor = |module: &Module| FLOORS.iter().position(|floor| *floor == module[0]).unwrap();
    let imports = imports();
    assert!(imports.values().flatten().count() > 100);
    for (module, used) in &imports {
        assert_eq!(used.iter().find(|used| floor(used) > floor(module)), None, "in {module:?}");
    }
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    let mut left = imports();
    while let Some(free) =
        left.keys().find(|module| left[*module].iter().all(|used| !left.contains_key(used)))
    {
        left.remove(&free.clone());
    }
    assert_eq!(left, BTreeMap::new());
}
