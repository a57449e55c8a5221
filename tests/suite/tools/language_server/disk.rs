//! Files that the editor does not have open.

use super::Client;
use crate::support::Folder;

impl Client {
    /// Where each edit of a rename starts, as `file:line:column`.
    fn edited(&mut self, name: &str, position: (usize, usize)) -> Vec<String> {
        let (edit, root) = (self.ask("rename", name, position), self.uri(""));
        let mut all = Vec::new();
        for (uri, edits) in edit["changes"].as_object().unwrap() {
            for edit in edits.as_array().unwrap() {
                let (file, start) = (uri.strip_prefix(&root).unwrap(), &edit["range"]["start"]);
                all.push(format!("{file}:{}:{}", start["line"], start["character"]));
            }
        }
        all
    }
}

#[test]
fn a_file_named_like_an_editors_subcommand_is_not_run() {
    let folder = Folder::new();
    for name in ["lsp", "fmt"] {
        folder.write(name, "(print 'ran)");
        folder.whisper(&["run", name], "").prints("ran\n");
        folder.whisper(&[&format!("./{name}")], "").prints("ran\n");
    }
    for arguments in [
        &["lsp"][..],
        &["--seed", "1", "lsp", "--stdio", "--clientProcessId", "7"],
    ] {
        let ran = folder.whisper(arguments, "");
        assert_eq!((ran.status, &*ran.out, &*ran.err), (1, "", ""));
    }
    folder.whisper(&["fmt", "-"], "( a )").prints("(a)\n");
}

#[test]
fn a_macro_that_is_expanded_for_the_editor_reaches_no_file_or_stream() {
    let mut client = Client::new();
    let script = "(defmacro m () (print (read-line)) (write-file \"made\" \"\")) (m)";
    client.open("a.wsp", script);
    assert_eq!(
        client.places("definition", "a.wsp", (0, script.len() - 2)),
        ["a.wsp:0:10"]
    );
    assert!(!client.folder.path("made").exists());
}

#[test]
fn a_change_on_disk_is_seen_without_being_reported() {
    let mut client = Client::new();
    client.open("a.wsp", "(load \"lib.wsp\")\n(print size)");
    assert!(client.places("definition", "a.wsp", (1, 8)).is_empty());
    let library = client.folder.write("lib.wsp", "(define size 1)\n;;\n");
    assert_eq!(client.edited("a.wsp", (1, 8)), ["a.wsp:1:7", "lib.wsp:0:8"]);

    // This change keeps the file's length and its time.
    let time = library.metadata().unwrap().modified().unwrap();
    client.folder.write("lib.wsp", ";;\n(define size 1)\n");
    let file = std::fs::File::options().write(true).open(&library);
    file.unwrap().set_modified(time).unwrap();
    assert_eq!(client.edited("a.wsp", (1, 8)), ["a.wsp:1:7", "lib.wsp:1:8"]);

    std::fs::remove_file(library).unwrap();
    assert!(client.ask_naming("rename", "a.wsp", (1, 8), "new").is_err());
}

#[cfg(unix)]
#[test]
fn a_rename_edits_each_file_once_whatever_links_lead_to_it() {
    let mut client = Client::new();
    let library = "(define size 1)";
    client.folder.write("lib/real.wsp", library);
    client
        .folder
        .write("by-file.wsp", "(load \"alias.wsp\")\nsize");
    client
        .folder
        .write("by-folder.wsp", "(load \"linked/real.wsp\")\nsize");
    for (link, target) in [
        ("alias.wsp", "lib/real.wsp"),
        ("linked", "lib"),
        ("again.wsp", "by-file.wsp"),
    ] {
        std::os::unix::fs::symlink(target, client.folder.path(link)).unwrap();
    }
    let with = |own: &'static str| ["by-file.wsp:1:0", "by-folder.wsp:1:0", own];
    client.open("by-file.wsp", "(load \"alias.wsp\")\nsize");
    assert_eq!(
        client.edited("by-file.wsp", (1, 0)),
        with("lib/real.wsp:0:8")
    );

    // The editor's text stands for the file under each of its paths.
    client.open("linked/real.wsp", &format!("\n{library}"));
    for (name, position) in [("by-file.wsp", (1, 0)), ("linked/real.wsp", (1, 8))] {
        assert_eq!(client.edited(name, position), with("linked/real.wsp:1:8"));
    }

    client.open("alias.wsp", library);
    let refusal = client.ask_naming("rename", "linked/real.wsp", (1, 8), "new");
    assert!(refusal.unwrap_err().contains("two different texts"));
}

#[test]
fn any_spelling_of_a_uri_finds_the_files_beside_it() {
    let mut client = Client::new();
    client.folder.write("[é] 5%/lib.wsp", "(define size 1)");
    let root = client.folder.path("").display().to_string();
    for uri in [
        format!("file:{root}%5B%C3%A9%5D%205%25/a.wsp"),
        format!("file://localhost{root}%5b%c3%a9%5d%205%25/b.wsp"),
        format!("file://{root}[é] 5%/c.wsp"),
    ] {
        let found = client.open_uri(&uri, "(load \"lib.wsp\") (print size nowhere)");
        assert_eq!(found.as_array().unwrap().len(), 1, "{uri}: {found}");
        assert_eq!(found[0]["range"]["start"]["character"], 29);
    }
    let edit = client.ask("rename", "[é] 5%/c.wsp", (0, 24));
    assert!(
        edit["changes"][client.uri("[é] 5%/c.wsp")].is_array(),
        "{edit}"
    );
}
