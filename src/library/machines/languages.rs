//! Finds the language of a file, among the engine's and those that scripts have registered.

use super::{OPTIONS, machine_value, seed_of, settings};
use crate::guest::{Language, language_of};
use crate::host::Object;
use crate::host::guest::Guest;
use crate::host::primitive::{Procedure, expect_list, primitives};
use crate::host::scripted::Scripted;
use crate::library::io::files::near_caller;
use crate::library::{modules, options};
use crate::print::{Style, clipped};
use crate::sandbox::random::Random;
use crate::source::{Error, Result, Source, fold_case, guard_host};
use crate::value::{Str, Val, Value};
use crate::vm::{Transfer, Vm};
use std::path::{Path, PathBuf};

/// One of the engine's own languages, which are written in Rust.
pub(crate) fn language(vm: &mut Vm, name: &str) -> Result<Language> {
    let known = vm.services.languages();
    let found = known.iter().rfind(|language| *language.name == *name);
    found.cloned().ok_or_else(|| {
        let names: Vec<&str> = known.iter().map(|language| &*language.name).collect();
        let names = names.join(", ");
        Error::range(format!(
            "expected one of the languages {names}, found `{name}`"
        ))
    })
}

fn key_of_name(name: &str) -> String {
    format!("language {name}")
}

fn key_of_extension(extension: &str) -> String {
    format!("extension {}", fold_case(extension.trim_start_matches('.')))
}

/// The language that a script has registered under `name`, or else for the file's extension, as a pair of
/// its name and its procedure.
pub(crate) fn registered<'h>(vm: &mut Vm<'h>, name: Option<&str>, path: &Path) -> Option<Val<'h>> {
    let key = match name {
        Some(name) => key_of_name(name),
        None => key_of_extension(&path.extension()?.to_string_lossy()),
    };
    modules::recall(vm, &key)
}

/// The arguments of `%start-language`. The language's procedure gets `options`.
pub(crate) fn to_start<'h>(
    vm: &mut Vm<'h>,
    language: Val<'h>,
    source: &Source,
    seed: Val<'h>,
    options: &[Val<'h>],
) -> Result<Vec<Val<'h>>> {
    vm.heap.meter.reserve(source.text.len())?;
    vm.services.warn(&source.warning)?;
    let (text, name) = (vm.heap.string(&source.text), vm.heap.string(&source.name));
    Ok(vec![language, text, name, seed, vm.heap.list(options)?])
}

fn load<'h>(vm: &mut Vm<'h>, path: &Path, arguments: &[Val<'h>]) -> Result<Val<'h>> {
    let (path, [seed, .., named, _, _]) = (near_caller(vm, path), options(arguments, OPTIONS)?);
    let named = named.map(|name| clipped(name, Style::Display, 40));
    let (settings, access) = settings(vm, arguments)?;
    if let Some(language) = registered(vm, named.as_deref(), &path) {
        let source = Source::read_within(&path, &access, &vm.heap.meter)?;
        let is_ours = |name: Val| matches!(name, Val::Symbol(own) if [":lang", ":encoding", ":seed"].contains(&&*own.name));
        let others = arguments.chunks(2).filter(|option| !is_ours(option[0]));
        let others: Vec<Val> = others.flatten().copied().collect();
        let call = to_start(vm, language, &source, seed.unwrap_or(Val::NIL), &others)?;
        return Ok(vm.transfer(Transfer::Delegate("%start-language", call)));
    }
    let named = named.map(|name| language(vm, &name)).transpose()?;
    access.readable(&path)?;
    let language = named.or_else(|| language_of(&path, vm.services.languages()).cloned());
    let language = language.ok_or_else(|| {
        let problem = format!(
            "cannot tell the language of {} from its name",
            path.display()
        );
        Error::range(problem).with_help("name it with `:lang`")
    })?;
    let runner = guard_host(|| language.load(&path, &access, &settings, &mut vm.heap.meter))?;
    machine_value(vm, runner)
}

fn register<'h>(vm: &mut Vm<'h>, name: Val<'h>, extensions: Val<'h>, start: Val<'h>) -> Result<()> {
    let (top, name) = (vm.calling_top(), clipped(name, Style::Display, 40));
    Scripted::check_language(&name, vm.services.languages())?;
    let mut keys = vec![key_of_name(&name)];
    for extension in expect_list::<&Str>(extensions, vm)? {
        vm.heap.meter.allocate(256 + 3 * extension.bytes().len())?;
        keys.push(key_of_extension(&extension.text()));
    }
    let symbol = vm.heap.symbol(&name);
    let language = vm.heap.cons(symbol, start);
    for key in keys {
        modules::remember(vm, top, &key, language);
    }
    Ok(())
}

/// Gives a procedure's machine the names of its language and its file, and any seed.
fn adopt(vm: &mut Vm, machine: &Object<Guest>, [language, file, seed]: [&Value; 3]) -> Result<()> {
    let [language, file] =
        [language, file].map(|own| clipped(vm.heap.get(own), Style::Display, 4096));
    Scripted::check_language(&language, vm.services.languages())?;
    let seed = Some(vm.heap.get(seed)).filter(|seed| !seed.is_nil());
    let seed = seed.map(|seed| seed_of(vm, Some(seed))).transpose()?;
    let runner = &mut machine.borrow_mut()?.0;
    if let Some(own) = runner.machine_as_mut::<Scripted>() {
        if let Some(source) = &mut own.source {
            vm.heap.meter.reserve(source.text.len())?;
            *source = Source::new(&file, Some(file.as_ref()), &*source.text)?;
        }
        own.random = seed.map_or(own.random.clone(), Random::new);
        runner.language = language.into();
    } else if let Some(Some(seed)) = seed {
        runner.reseed(seed);
    }
    Ok(())
}

primitives! {
    /// A machine for a file or a video. Its extension picks the language, unless `:lang` names one, and `:encoding` says how its text is saved. With `:merge-repeats t`, a caption that a video holds for several frames is one command. A relative path is looked for beside the calling file, and then in the current folder.
    #[declare(keywords(&OPTIONS))]
    "load-machine" (vm, path: PathBuf, options: &[Val]) => load(vm, &path, options)?;
    /// Has `load-machine` take the files that have one of these extensions. It calls `start` with a file's text and any `:args`, and `start` returns a machine.
    #[declare(acts_on_top_level)]
    "register-language" (vm, name: Val, extensions: Val, start: Procedure) => register(vm, name, extensions, start.0);
    "%adopt-machine" (cx: Context, machine: Object<Guest>, language: Value, file: Value, seed: Value) => {
        adopt(cx.vm(), &machine, [&language, &file, &seed]).and_then(|()| cx.notice_changes())
    };
}
