//! Generates the parsers, and an index of the prelude so that start-up need not read it.

use std::error::Error;
use std::fmt::Write;
use std::path::PathBuf;
use std::{env, fs};

fn main() -> Result<(), Box<dyn Error>> {
    lalrpop::Configuration::new()
        .emit_rerun_directives(true)
        .process_dir("src")?;
    // WebAssembly with no operating system under it, as in a browser.
    println!("cargo::rustc-check-cfg=cfg(bare)");
    if env::var("CARGO_CFG_TARGET_FAMILY").is_ok_and(|family| family == "wasm")
        && env::var("CARGO_CFG_TARGET_OS")? == "unknown"
    {
        println!("cargo::rustc-cfg=bare");
    }
    index_prelude()
}

/// What follows `words` in one of the `;;` lines that end `text`.
fn declared<'t>(text: &'t str, words: &str) -> Option<&'t str> {
    let mut declarations = text
        .lines()
        .rev()
        .map_while(|line| line.strip_prefix(";; "));
    declarations.find_map(|line| Some(line.strip_prefix(words)?.trim()))
}

/// A definition starts with `(` in the first column, and runs to the next one. Files under
/// `prelude/<feature>/` are included only with that feature. The lines just above a definition may
/// declare two things, which `vm/prelude.rs` describes: `;; body after 1` and `;; checked as %name`.
fn index_prelude() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=prelude");
    let mut folders = vec![PathBuf::from("prelude")];
    let mut files = Vec::new();
    while let Some(folder) = folders.pop() {
        for entry in fs::read_dir(folder)? {
            let path = entry?.path();
            let stem = path
                .file_stem()
                .unwrap_or_default()
                .to_string_lossy()
                .into_owned();
            if path.extension().is_some_and(|extension| extension == "wsp") {
                files.push((stem, path));
            } else if path.is_dir()
                && env::var_os(format!("CARGO_FEATURE_{}", stem.to_uppercase())).is_some()
            {
                folders.push(path);
            }
        }
    }
    files.sort();

    let mut text = String::new();
    let mut definitions = Vec::new();
    for (topic, (_, path)) in files.iter().enumerate() {
        let source = format!("\n{}", fs::read_to_string(path)?.replace("\r\n", "\n"));
        let pieces: Vec<&str> = source.split("\n(").collect();
        for (above, form) in pieces.iter().zip(&pieces[1..]) {
            let mut words = form.split_whitespace();
            let (Some(keyword), Some(name)) = (words.next(), words.next()) else {
                return Err(
                    format!("{}: expected a definition, found `({form}`", path.display()).into(),
                );
            };
            let start = text.len();
            writeln!(text, "({form}")?;
            let (at, end, is_macro) =
                (start + keyword.len() + 2, text.len(), keyword == "defmacro");
            let name_end = at + name.len();
            let body_after = declared(above, "body after")
                .map(str::parse::<u8>)
                .transpose()?;
            let checked_as = declared(above, "checked as");
            let fields = format!(
                "name: {at}..{name_end}, text: {start}..{end}, is_macro: {is_macro}, topic: {topic}, \
                 body_after: {body_after:?}, checked_as: {checked_as:?}"
            );
            definitions.push((name.to_owned(), fields));
        }
    }
    definitions.sort();

    let topics: Vec<&str> = files
        .iter()
        .filter_map(|(stem, _)| stem.split('-').next())
        .collect();
    let mut code = format!(
        "static TEXT: &str = {text:?};\nstatic TOPICS: &[&str] = &{topics:?};\nstatic DEFINITIONS: &[Definition] = &[\n"
    );
    for (_, fields) in definitions {
        writeln!(code, "Definition {{ {fields} }},")?;
    }
    code.push_str("];\n");
    Ok(fs::write(
        PathBuf::from(env::var("OUT_DIR")?).join("prelude.rs"),
        code,
    )?)
}
