//! Captions in other people's lettering.

use crate::support::{Folder, Ran};

const SANS: &str = "liberation/LiberationSans-Regular";

/// Runs Whisper on a video with one frame for each text. `extra` is more for ffmpeg to draw on each.
fn film(font: &str, size: u32, texts: &[&str], extra: &str, words: &[&str]) -> Ran {
    let folder = Folder::new();
    let font = format!("drawtext=fontfile=/usr/share/fonts/truetype/{font}.ttf:fontsize={size}");
    let mut filters = extra.replace("FONT", &font);
    for (index, text) in texts.iter().enumerate() {
        folder.write(&format!("{index}.txt"), text);
        filters += &format!(
            ",{font}:textfile={index}.txt:fontcolor=white:x=40:y=310:enable='eq(n,{index})'"
        );
    }
    let source = format!("color=0x102030:1100x380:r=1:d={},format=rgb24", texts.len());
    folder.tool(
        "ffmpeg",
        &format!("-v error -f lavfi -i {source} -vf null{filters} -c:v qtrle a.mov"),
    );
    folder.whisper(&[words, &["a.mov"]].concat(), "")
}

#[test]
#[ignore = "needs ffmpeg, Tesseract and the Liberation and DejaVu fonts"]
fn thin_strokes_and_letters_that_look_alike_are_read_right() {
    let commands = [
        "+72 Semitones",
        "Listen closely",
        "This sampled Iggy Pop - Boyz II Men",
        "Artist: Iggy Pop",
        "-40 Semitones",
        "Song: Boyz II Men",
        "Fast-forward",
        "+48 Semitones",
        "-15 Semitones",
        "Listen closely",
        "Listen closely",
    ];
    for font in [
        "liberation/LiberationSerif-Bold",
        SANS,
        "dejavu/DejaVuSansMono",
    ] {
        for size in [24, 44] {
            let ran = film(font, size, &commands, "", &[]);
            assert_eq!(
                (ran.status, &*ran.out),
                (0, "Hii"),
                "{font} {size}: {ran:?}"
            );
        }
    }
}

#[test]
#[ignore = "needs ffmpeg, Tesseract and the Liberation fonts"]
fn every_doubtful_frame_is_reported() {
    let texts = [
        "72 Semitones",
        "Listen closely",
        "Artist: Sigur Rós",
        "Listen loosely",
    ];
    let expected = [
        "frame 1: the text was read as `72 Semitones`",
        "frame 3:",
        "frame 4:",
        "correction",
    ];
    film(SANS, 44, &texts, "", &["wiwh", "decode"]).fails(1, &expected);
    let names = [
        "Artist: Motörhead",
        "Song: Mr. Brightside,\nthe dark side",
        "Artist: Rosalía",
    ];
    let ran = film(SANS, 34, &names, "", &[]);
    assert!(
        !ran.err.contains("frame 2") && ran.err.contains("frame 3"),
        "{ran:?}"
    );
    assert!(
        ran.status == 0 && ran.err.contains("frame 1") && ran.err.contains("accent"),
        "{ran:?}"
    );
}

#[test]
#[ignore = "needs ffmpeg, Tesseract and the Liberation fonts"]
fn only_the_pure_white_is_text_and_corrections_count_its_bytes() {
    let texts = ["+65 semitones", "Listen closely"];
    film(
        SANS,
        44,
        &texts,
        ",FONT:text=loudly:fontcolor=0xFEFEFE:x=345:y=310",
        &[],
    )
    .prints("A");
    film(
        SANS,
        44,
        &texts,
        ",noise=alls=70:allf=t,drawbox=y=379:h=1:c=black:t=fill,format=rgb24",
        &[],
    )
    .prints("A");
    // In the first frame byte 3 becomes `7`, 0x37.
    let ones = "eq(X,0)+eq(X,7)+eq(X,8)+eq(X,11)+eq(X,12)+gt(X,13)*lt(X,17)";
    let correction = format!(
        ",geq=r='if(Y,r(X,Y),0)':g='if(Y,g(X,Y),0)':b='if(Y,b(X,Y),not(N)*({ones}))':i=n,format=rgb24"
    );
    film(SANS, 44, &texts, &correction, &[]).prints("C");
}
