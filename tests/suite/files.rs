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
