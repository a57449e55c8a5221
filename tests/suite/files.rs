//! Programs saved the way that people and their editors save them.

use crate::support::Folder;

/// Each program prints `é` or draws, and the line after it is a mistake in column 3.
const PROGRAMS: [(&str, &str, &str, &str); 5] = [
    ("wsp", "; é\n(display \"é\")\n\n(display 'x)\n", "éx", "é )"),
    (
        "whothm",
        "é := (0, 0, 1, 1);\nO := FT;\n\nbegin draw é, O; é.x += 200; end\n",
        "*",
        "  ?",
    ),
    (
        "whenever",
        "1 put(\"é\");\n// é\n\n2 defer (1) put(1);\n",
        "é1",
        "3 ;",
    ),
    ("biia", "EBé\n###\n\n\n", "A", ""),
    (
        "wiwh",
        "/ song: é ::\n/\n+65 semitones\n:: / listen closely ::\n",
        "A",
        "/ é ::",
    ),
];

fn variants(text: &str) -> Vec<Vec<u8>> {
    let utf16 =
        |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
    let windows = format!("\u{FEFF}{}", text.replace('\n', "\r\n"));
    vec![
        text.into(),
        text.replace('\n', "\r").into(),
        text.chars().map(|c| c as u8).collect(),
        utf16(&windows, u16::to_le_bytes),
        utf16(&windows, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
        windows.into(),
    ]
}

#[test]
fn every_encoding_and_line_end_gives_the_clean_result_and_the_right_place() {
    let folder = Folder::new();
    for (extension, text, output, mistake) in PROGRAMS {
        let name = format!("dossier d'été/mon fichier.{}", extension.to_uppercase());
        for bytes in variants(text)
            .into_iter()
            .chain([text.trim_end().into(), format!("\n\n{text}\n\n").into()])
        {
            folder.write(&name, &bytes);
            let ran = folder.whisper(&[&name], "");
            assert_eq!(
                (ran.status, ran.out.trim()),
                (0, output),
                "{extension} as {bytes:?}: {}",
                ran.err
            );
            if extension == "wsp" {
                folder
                    .whisper(&["-e", &format!("(load {name:?})")], "")
                    .prints(output);
            }
        }
        for bytes in variants(&format!("{text}{mistake}"))
            .into_iter()
            .filter(|_| !mistake.is_empty())
        {
            folder.write(&name, bytes);
            folder
                .whisper(&[&name], "")
                .fails(1, &[&format!("{name}:5:3")]);
        }
    }
}

#[test]
fn characters_from_a_web_page_work_or_are_named() {
    let folder = Folder::new();
    let run = |language, text| folder.whisper(&["--lang", language, "-e", text], "");
    run("whisper", "(print\u{A0}“say \"hi\"” ‘a \"it’s\")").prints("say \"hi\" a it’s\n");
    run("whenever", "1\u{A0}print(“hi”);").prints("hi\n");
    run(
        "wiwh",
        "/\u{A0}+65\u{A0}semitones :: / listen closely :: / let’s play it again ::",
    )
    .prints("A");
    run("biia", "E\nB\u{A0}pp").fails(0, &["no-break space"]);
    run("whisper", "(+ 1 –2)").fails(1, &["1:6", "en dash"]);
    run("whenever", "1 print(‘a’);").fails(1, &["1:9", "curly single quote"]);
    run("whothm", "r := (−1, 0, 1, 1);").fails(1, &["1:7", "U+2212"]);
    run("wiwh", "/ –1 cent ::").fails(1, &["en dash"]);
}

#[test]
fn a_guests_input_stays_raw_bytes() {
    let folder = Folder::new();
    folder.write(
        "a.whenever",
        "1 print(read() + \" \" + read() + \" \" + read() + \" \" + read());",
    );
    folder
        .whisper(&["a.whenever"], b"\xFF\xFE\r\n")
        .prints("255 254 13 10\n");
}

#[test]
fn utf8_with_a_stray_byte_comes_back_as_it_was_written() {
    let text = r#"(set s "déjà vu \xDCEA;") (write-file "f" s) (equal? (read-file "f") s)"#;
    Folder::new().whisper(&["-e", text], "").prints("t\n");
}

#[test]
fn a_legacy_encoding_is_detected_and_named_or_can_be_given() {
    let folder = Folder::new();
    let samples = [
        ("windows-1251", "Доброе утро, как прошла поездка?"),
        ("Shift_JIS", "明日は雨が降るでしょう"),
        ("windows-1253", "Καλημέρα, πώς είναι ο καιρός σήμερα;"),
        (
            "windows-1250",
            "Książka leży na stole, a żółw śpi pod łóżkiem",
        ),
    ];
    for (encoding, text) in samples {
        let write =
            format!(r#"(write-file "p.wsp" "(display \"{text}\")" :encoding "{encoding}")"#);
        folder.whisper(&["-e", &write], "").prints("");
        for arguments in [
            &["p.wsp"][..],
            &["-e", r#"(eval (read (open-input-file "p.wsp")))"#],
        ] {
            let ran = folder.whisper(arguments, "");
            ran.prints(text);
            assert!(ran.err.contains(encoding), "{ran:?}");
        }
        let load = format!(r#"(load "p.wsp" :encoding "{encoding}")"#);
        for arguments in [&["--encoding", encoding, "p.wsp"][..], &["-e", &load]] {
            let ran = folder.whisper(arguments, "");
            assert_eq!((ran.out.as_str(), ran.err.as_str()), (text, ""));
        }
    }
    folder
        .whisper(&["--encoding", "klingon", "p.wsp"], "")
        .fails(2, &["expected an encoding"]);
    folder
        .whisper(&["-e", r#"(write-file "f" "я" :encoding 'latin1)"#], "")
        .fails(1, &["has no `я`"]);
}

#[test]
fn windows_1252_is_read_as_it_is_with_no_warning() {
    let folder = Folder::new();
    for text in [
        "é",
        "£5",
        "naïve",
        "è così",
        "¿Qué año?",
        "“quoted” – dash…",
        "Größe: 5 µm ± 2°",
        "São João",
        "smørrebrød på Ærø",
        "œuvre à côté",
    ] {
        let script =
            format!(r#"(write-file "f" "{text}" :encoding 'latin1) (display (read-file "f"))"#);
        let ran = folder.whisper(&["-e", &script], "");
        assert_eq!((ran.out.as_str(), ran.err.as_str()), (text, ""));
    }
}

#[test]
fn no_writer_puts_its_format_under_the_name_of_another() {
    let folder = Folder::new();
    folder.write("a.whothm", "r := (0,0,1,1); begin r.x += 1; end");
    folder.write("a.biia", "A");
    let scripts = [
        r#"(whothm-save (load-machine "a.whothm") name)"#,
        r#"(let ((m (load-machine "a.biia"))) (machine-run m "") (biia-save m name))"#,
        r#"(write-data name '(1))"#,
        r#"(wiwh-encode "" name)"#,
        "(save-scene name)",
    ];
    for name in ["kept.svg", "kept.JPG", "kept.json"] {
        folder.write(name, "old");
        for script in scripts {
            let script = format!("(set name {name:?}) {script}");
            folder.whisper(&["-e", &script], "").fails(1, &[name]);
        }
        for program in ["a.whothm", "a.biia"] {
            folder
                .whisper(&["-o", name, program], "")
                .fails(1, &[name, "PNG"]);
        }
        let refused = whisper::Engine::new().write_config(folder.path(name), &1);
        assert_eq!(refused.unwrap_err().kind(), whisper::ErrorKind::Range);
        assert_eq!(folder.read(name), "old");
    }
    for name in ["new.PNG", "new", "new.part"] {
        folder.whisper(&["-o", name, "a.whothm"], "").prints("");
        assert!(
            std::fs::read(folder.path(name))
                .unwrap()
                .starts_with(b"\x89PNG")
        );
    }
}
