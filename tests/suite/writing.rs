//! A write keeps all that any other program's would.

use crate::support::{Folder, WHISPER, run_command};
use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown, symlink};
use std::os::unix::process::CommandExt;
use whisper::{Engine, ErrorKind};

const NOBODY: u32 = 65534;

fn write(folder: &Folder, name: &str) {
    folder
        .whisper(&["-e", &format!(r#"(write-file "{name}" "new")"#)], "")
        .prints("");
}

fn set_mode(folder: &Folder, name: &str, mode: u32) {
    fs::set_permissions(folder.path(name), fs::Permissions::from_mode(mode)).unwrap();
}

fn is_root(folder: &Folder) -> bool {
    folder.0.path().metadata().unwrap().uid() == 0
}

#[test]
fn links_of_both_kinds_stay() {
    let folder = Folder::new();
    fs::hard_link(folder.write("one", "old and long"), folder.path("two")).unwrap();
    write(&folder, "one");
    assert_eq!(folder.read("two"), "new");
    symlink("missing", folder.path("link")).unwrap();
    write(&folder, "link");
    assert_eq!(folder.read("missing"), "new");
    assert_eq!(fs::read_dir(folder.0.path()).unwrap().count(), 4);
}

#[test]
fn an_ordinary_file_is_replaced_whole_and_keeps_its_owner_and_mode() {
    let folder = Folder::new();
    let path = folder.write("file", "old");
    chown(&path, is_root(&folder).then_some(NOBODY), None).unwrap();
    set_mode(&folder, "file", 0o640);
    let before = path.metadata().unwrap();
    write(&folder, "file");
    let after = path.metadata().unwrap();
    assert_eq!((after.uid(), after.mode()), (before.uid(), before.mode()));
    assert_ne!(after.ino(), before.ino());
}

#[test]
fn it_is_the_files_own_permission_that_counts() {
    let folder = Folder::new();
    // Root may write anything, and another user may not reach the build's folder.
    folder.tool("cp", &format!("{WHISPER} whisper"));
    set_mode(&folder, ".", 0o755);
    for (name, folder_mode, mode, status, left) in [
        ("open", 0o555, 0o666, 0, "new"),
        ("locked", 0o777, 0o444, 1, "old"),
    ] {
        let file = format!("{name}/file");
        folder.write(&file, "old");
        set_mode(&folder, &file, mode);
        set_mode(&folder, name, folder_mode);
        let mut command = folder.command(
            "./whisper",
            &["-e", &format!(r#"(write-file "{file}" "new")"#)],
        );
        if is_root(&folder) {
            command.uid(NOBODY);
        }
        assert_eq!(
            (
                run_command(&mut command, b"").status,
                folder.read(&file).as_str()
            ),
            (status, left)
        );
        set_mode(&folder, name, 0o755);
    }
}

#[test]
fn standard_output_and_a_pipe_get_each_byte_once_and_in_order() {
    let folder = Folder::new();
    let script = r#"(display 1) (write-file "/dev/stdout" "2")
        (dolist (name '("/dev/stdout" "pipe"))
          (call-with-output-file name (lambda (port) (display 3 port) (flush-output-port port) (display 4 port))))
        (display 5)"#;
    let shell = r#"mkfifo pipe; cat pipe > piped & printf 0 > log; "$0" -e "$1" >> log; wait"#;
    run_command(
        &mut folder.command("sh", &["-c", shell, WHISPER, script]),
        b"",
    )
    .prints("");
    assert_eq!(
        (folder.read("log"), folder.read("piped")),
        ("012345".into(), "34".into())
    );
}

#[test]
fn a_folders_grant_covers_the_work_in_it_and_no_link_out_of_it() {
    let folder = Folder::new();
    folder.write("in/file", "");
    symlink("../out", folder.path("in/away")).unwrap();
    symlink("later", folder.path("in/near")).unwrap();
    let mut engine = Engine::builder().allow_write(folder.path("in")).build();
    engine
        .set_global("top", folder.path("in").display().to_string())
        .unwrap();
    let work = r#"(defun in (name) (path-join top name))
        (make-directory (in "a/b")) (write-file (in "near") "1") (append-file (in "later") "2")
        (rename-file (in "later") (in "a/b/c")) (delete-file (in "near")) (delete-file (in "file"))
        (cons (read-file (in "a/b/c")) (list-directory top))"#;
    assert_eq!(
        engine.eval::<Vec<String>>(work).unwrap(),
        ["12", "a", "away"]
    );
    for escape in [
        r#"(write-file (in "away") "")"#,
        r#"(append-file (in "away") "")"#,
        r#"(make-directory (in "../new"))"#,
        r#"(rename-file (in "a") (in "../a"))"#,
        r#"(rename-file top (in "a/top"))"#,
        r#"(copy-file (in "a/b/c") (in "../c"))"#,
        r#"(file-size (in ".."))"#,
    ] {
        assert_eq!(
            engine.eval::<()>(escape).unwrap_err().kind(),
            ErrorKind::Denied,
            "{escape}"
        );
    }
    assert_eq!(fs::read_dir(folder.0.path()).unwrap().count(), 1);
}

#[test]
fn a_copy_is_as_private_as_its_original_and_a_link_can_be_told() {
    let folder = Folder::new();
    folder.write("secret", "old");
    set_mode(&folder, "secret", 0o700);
    symlink("secret", folder.path("link")).unwrap();
    let script = r#"(copy-file "link" "copy") (map file-link? '("link" "copy" "none"))"#;
    folder.whisper(&["-e", script], "").prints("(t nil nil)\n");
    assert_eq!(
        folder.path("copy").metadata().unwrap().mode() & 0o777,
        0o700
    );
}

#[test]
#[cfg(target_os = "linux")]
fn a_file_keeps_its_own_access_list_whatever_its_folders_default() {
    use rustix::fs::{XattrFlags, getxattr, removexattr, setxattr};
    const OWN: &str = "system.posix_acl_access";
    // Linux's format: a version, and then a tag, permissions and an id for each entry.
    let list_for = |user: u32| {
        let entries = [
            (1, 6, !0),
            (2, 6, user),
            (4, 0, !0),
            (16, 6, !0),
            (32, 0, !0),
        ];
        let words = entries.map(|(tag, permissions, id)| [tag | permissions << 16, id]);
        let words = std::iter::once(2).chain(words.into_iter().flatten());
        words.flat_map(u32::to_le_bytes).collect::<Vec<_>>()
    };
    let folder = Folder::new();
    let set = |path: &std::path::Path, name, user| {
        setxattr(path, name, &list_for(user), XattrFlags::empty()).unwrap()
    };
    set(folder.0.path(), "system.posix_acl_default", 7);
    for user in [Some(7), Some(8), None] {
        let path = folder.write("file", "old");
        match user {
            Some(user) => set(&path, OWN, user),
            None => removexattr(&path, OWN).unwrap(),
        }
        let before = path.metadata().unwrap().ino();
        write(&folder, "file");
        let mut room = [0; 99];
        let length = getxattr(&path, OWN, &mut room).ok();
        assert_eq!(
            length.map(|length| room[..length].to_vec()),
            user.map(list_for)
        );
        assert_eq!(folder.read("file"), "new");
        let is_replaced = path.metadata().unwrap().ino() != before;
        assert_eq!(is_replaced, user == Some(7));
    }
}

#[test]
fn a_program_that_is_run_through_a_link_finds_files_beside_the_link_and_then_beside_itself() {
    let folder = Folder::new();
    folder.write(
        "tool/main.wsp",
        r#"(print ((import "lib/a.wsp") place) (load "b.wsp"))"#,
    );
    folder.write("tool/lib/a.wsp", "(define place 'tool)");
    folder.write("tool/b.wsp", "'tool");
    folder.write("bin/b.wsp", "'bin");
    symlink("../tool/main.wsp", folder.path("bin/first")).unwrap();
    symlink("first", folder.path("bin/second")).unwrap();
    folder.whisper(&["bin/second"], "").prints("tool bin\n");

    // The real folder is no more open to a sandbox than any other.
    let mut engine = Engine::builder().allow_read(folder.path("bin")).build();
    assert!(engine.eval_file::<()>(folder.path("bin/second")).is_err());
}
