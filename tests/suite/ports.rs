//! File ports stream, and keep the promises that whole files do.

use crate::allocator::peak_of;
use crate::support::{Folder, shown};
use whisper::{Engine, ErrorKind};

fn engine(folder: &Folder) -> Engine {
    let builder = Engine::builder().allow_write(folder.path(""));
    let mut engine = (builder.max_memory(2 << 20).error_output(std::io::sink())).build();
    let path = folder.path("file").display().to_string();
    engine.set_global("path", path).unwrap();
    engine
}

fn names(folder: &Folder) -> Vec<String> {
    let entries = std::fs::read_dir(folder.path("")).unwrap();
    entries
        .map(|entry| entry.unwrap().file_name().into_string().unwrap())
        .collect()
}

const LAST_LINE: &str = "(call-with-input-file path (lambda (port)
    (let loop ((count 0) (last nil) (line (read-line port)))
      (if (eof-object? line) (list count last) (loop (+ count 1) line (read-line port))))))";

#[test]
fn a_file_far_larger_than_the_memory_limit_is_written_and_read() {
    let folder = Folder::new();
    let mut engine = engine(&folder);
    let write = r#"(call-with-output-file path (lambda (port)
        (dotimes (i 200000) (format port "~100d~%" i)) (display "end" port)))"#;
    let peak = peak_of(|| {
        engine.eval::<()>(write).unwrap();
        assert_eq!(shown(&mut engine, LAST_LINE), r#"(200001 "end")"#);
    });
    assert!(peak < 8 << 20, "{peak}");
    assert_eq!(names(&folder), ["file"]);
}

#[test]
fn a_failure_leaves_the_file_as_the_last_flush_did() {
    for (before, expected) in [
        ("", "old"),
        ("(display 1 port) (flush-output-port port)", "1"),
    ] {
        let folder = Folder::new();
        folder.write("file", "old");
        let text = format!(
            "(call-with-output-file path (lambda (port)
               {before} (dotimes (i 9) (display (make-string 50000) port)) (error \"stop\")))"
        );
        let error = engine(&folder).eval::<()>(&text).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::User);
        assert_eq!((&*folder.read("file"), names(&folder).len()), (expected, 1));
    }
}

#[test]
fn each_flush_shows_all_so_far_even_if_the_file_was_taken_away() {
    let text = r#"(set port (open-output-file path))
        (defun add (text) (display text port) (flush-output-port port) (string-length (read-file path)))
        (list (add "a") (add "b") (prog (dotimes (i 3) (display (make-string 40000) port)) (add "c"))
              (prog (delete-file path) (add "d")) (prog (write-file path "") (add "e")) (add "f"))"#;
    assert_eq!(
        shown(&mut engine(&Folder::new()), text),
        "(1 2 120003 120004 120005 120006)"
    );
}

#[test]
fn a_long_file_is_decoded_as_a_short_one_is() {
    let plain = "plain\n".repeat(30_000);
    let utf16: Vec<u8> = (format!("{plain}é😀").encode_utf16())
        .flat_map(u16::to_le_bytes)
        .collect();
    let cases: [(Vec<u8>, &str); 5] = [
        ([plain.as_bytes(), "café".as_bytes()].concat(), "café"),
        ([plain.as_bytes(), b"caf\xE9"].concat(), "café"),
        ([b"\xE9", plain.as_bytes(), "é é".as_bytes()].concat(), "é é"),
        ([b"\xFF\xFE", &utf16[..]].concat(), "é😀"),
        (
            [plain.as_bytes(), b"\xFD\xF2\xEE \xEF\xF0\xEE\xF1\xF2\xEE\xE9 \xF0\xF3\xF1\xF1\xEA\xE8\xE9 \xF2\xE5\xEA\xF1\xF2"].concat(),
            "это простой русский текст",
        ),
    ];
    for (bytes, last) in cases {
        let folder = Folder::new();
        folder.write("file", bytes);
        let expected = format!("(30001 \"{last}\")");
        assert_eq!(shown(&mut engine(&folder), LAST_LINE), expected);
    }
}

#[test]
fn an_error_deep_in_a_long_file_has_its_line() {
    let folder = Folder::new();
    folder.write(
        "file",
        ["(1 2)\n".repeat(30_000).as_bytes(), b"(a . )\n\x81\n"].concat(),
    );
    let read = |options: &str| {
        let text =
            format!("(set port (open-input-file path {options})) (while (pair? (read port)))");
        engine(&folder).eval::<()>(&text).unwrap_err()
    };
    assert_eq!(read("").location().unwrap().line(), 30_001);
    let problem = read(":encoding 'shift_jis");
    assert!(
        problem.message().contains("line 30002 is not in Shift_JIS"),
        "{problem}"
    );
}

#[test]
fn a_port_does_not_read_what_is_added_after_it_was_opened() {
    let folder = Folder::new();
    folder.write("file", "line\n".repeat(20_000));
    let text = r#"(set port (open-input-file path)) (append-file path "more")
        (string-length (read-all port))"#;
    assert_eq!(shown(&mut engine(&folder), text), "100000");
}
