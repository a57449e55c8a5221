//! Each module uses only those above it in the first table of `docs/architecture.md`.

use crate::support::{files_under, project};
use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

/// The files that may use a later module, each with that module.
const EXCEPTIONS: &[(&str, &str)] = &[
    // A closure holds its bytecode, and a coroutine is a value.
    ("value/code.rs", "bytecode"),
    ("value/size_classes.rs", "bytecode"),
    // Each top level knows the code that has inlined its names.
    ("value/heap.rs", "bytecode"),
    ("value/realm.rs", "bytecode"),
    ("value/visitors.rs", "bytecode"),
    // The type of a Rust function that a script can call names the VM.
    ("value/host_cell.rs", "vm"),
    ("value/host_code.rs", "vm"),
    ("value/primitive.rs", "vm"),
];

fn read(path: &Path) -> String {
    std::fs::read_to_string(path).unwrap().replace("\r\n", "\n")
}

/// The modules in the first column of the table, lowest first.
fn layers() -> Vec<String> {
    read(&project("docs/architecture.md"))
        .lines()
        .skip_while(|line| !line.starts_with('|'))
        .take_while(|line| line.starts_with('|'))
        .filter_map(|row| Some(row.strip_prefix("| `")?.split_once('`')?.0.to_owned()))
        .collect()
}

/// A file without its comment lines and its unit tests, which may use any module.
fn code_of(text: &str) -> String {
    let tests = text.find("#[cfg(test)]\nmod tests {");
    let lines = text[..tests.unwrap_or(text.len())].lines();
    let code = lines.filter(|line| !line.trim_start().starts_with("//"));
    code.collect::<Vec<_>>().join("\n")
}

fn first_word(text: &str) -> &str {
    let mut words = text
        .trim_start()
        .split(|c: char| !c.is_alphanumeric() && c != '_');
    words.next().unwrap()
}

/// The first segment of a path, or of each path in a group such as `{a::{b, c}, d}`.
fn first_segments(path: &str) -> Vec<&str> {
    if !path.starts_with('{') {
        return vec![first_word(path)];
    }
    let (mut segments, mut depth) = (Vec::new(), 0);
    for (at, c) in path.char_indices() {
        depth += i32::from(c == '{') - i32::from(c == '}');
        match (depth, c) {
            (0, _) => break,
            (1, '{' | ',') => segments.push(first_word(&path[at + 1..])),
            _ => {}
        }
    }
    segments.retain(|segment| !segment.is_empty());
    segments
}

/// What some code names in the crate's root. Its module is `depth` levels below that root.
fn root_names(code: &str, depth: usize) -> Vec<&str> {
    let mut names = Vec::new();
    for root in ["crate::".to_owned(), "super::".repeat(depth)] {
        for (at, _) in code.match_indices(&root) {
            names.extend(first_segments(&code[at + root.len()..]));
        }
    }
    names
}

/// The module that each name which `lib.rs` exports comes from.
fn exports(lib: &str) -> BTreeMap<&str, &str> {
    let mut exports = BTreeMap::new();
    for rest in lib.split("pub use ").skip(1) {
        let path = rest.split_once(';').unwrap().0;
        if let Some((_, names)) = path.rsplit_once("::") {
            let module = first_word(path);
            exports.extend(first_segments(names).into_iter().map(|name| (name, module)));
        }
    }
    exports
}

#[test]
fn each_module_uses_only_those_above_it_in_the_table() {
    let (layers, lib) = (layers(), code_of(&read(&project("src/lib.rs"))));
    let (exports, mut modules) = (exports(&lib), BTreeSet::new());
    let rank = |module: &str| {
        let row = layers.iter().position(|layer| layer == module);
        row.unwrap_or_else(|| panic!("`{module}` is not in the table in docs/architecture.md"))
    };
    let mut upward = BTreeSet::new();
    for path in files_under("src") {
        let file = path.strip_prefix(project("src")).unwrap();
        let file = file.to_str().unwrap().replace('\\', "/");
        let is_code = file.ends_with(".rs") || file.ends_with(".lalrpop");
        if !is_code || file == "lib.rs" || file == "main.rs" {
            continue;
        }
        let (own, code) = (rank(first_word(&file)), code_of(&read(&path)));
        modules.insert(own);
        let depth = file.trim_end_matches("/mod.rs").split('/').count();
        for name in root_names(&code, depth) {
            let used = exports.get(name).copied().unwrap_or(name);
            if rank(used) > own {
                upward.insert(format!("{file} uses {used}"));
            }
        }
    }
    assert_eq!(modules.len(), layers.len(), "a row has no module");
    let allowed: BTreeSet<String> = (EXCEPTIONS.iter())
        .map(|(file, used)| format!("{file} uses {used}"))
        .collect();
    let forbidden: Vec<_> = upward.difference(&allowed).collect();
    assert!(forbidden.is_empty(), "against the order: {forbidden:#?}");
    let unused: Vec<_> = allowed.difference(&upward).collect();
    assert!(unused.is_empty(), "needless exceptions: {unused:#?}");
}

#[test]
fn every_way_to_name_another_module_is_noticed() {
    let code = code_of(
        "use crate::a::X;\nuse crate::{\n    b::{Y, Z},\n    c,\n};\n/// [`crate::linked`]\n\
         fn f() { super::sibling(); super::super::d::g() }\n\
         #[cfg(test)]\nmod tests { use crate::tested; }",
    );
    assert_eq!(root_names(&code, 2), ["a", "b", "c", "d"]);
}
