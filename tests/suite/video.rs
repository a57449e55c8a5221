//! WIWH programs as video.

use crate::guests::wiwh::tangle;
use crate::support::{Dice, Folder, WHISPER, project, run_command, seeds};
use png::{BlendOp, ColorType, DisposeOp};
use std::path::Path;
use whisper::Engine;

const SIZE: (u32, u32) = (640, 360);

/// The frames of one of the encoder's videos, in RGB.
pub fn frames(path: &Path) -> Vec<Vec<u8>> {
    let mut reader = png::Decoder::new(std::io::BufReader::new(std::fs::File::open(path).unwrap()))
        .read_info()
        .unwrap();
    let mut canvas = vec![0; reader.output_buffer_size().unwrap()];
    let (mut part, count) = (
        canvas.clone(),
        reader.info().animation_control.unwrap().num_frames,
    );
    let next = |_| {
        let length = reader.next_frame(&mut part).unwrap().buffer_size();
        canvas[(reader.info().frame_control.unwrap().y_offset * SIZE.0 * 3) as usize..][..length]
            .copy_from_slice(&part[..length]);
        canvas.clone()
    };
    (0..count).map(next).collect()
}

struct Layer {
    /// `x y width height`.
    area: [u32; 4],
    blend: BlendOp,
    dispose: DisposeOp,
    pixels: Vec<u8>,
}

fn animation((width, height): (u32, u32), colour: ColorType, layers: &[Layer]) -> Vec<u8> {
    let mut file = Vec::new();
    let mut encoder = png::Encoder::new(&mut file, width, height);
    encoder.set_color(colour);
    encoder.set_compression(png::Compression::Fastest);
    if layers.len() > 1 {
        encoder.set_animated(layers.len() as u32, 0).unwrap();
    }
    let mut writer = encoder.write_header().unwrap();
    for Layer {
        area: [x, y, width, height],
        blend,
        dispose,
        pixels,
    } in layers
    {
        if layers.len() > 1 {
            writer
                .reset_frame_position()
                .and_then(|()| writer.set_frame_dimension(*width, *height))
                .and_then(|()| writer.set_frame_position(*x, *y))
                .unwrap();
            writer
                .set_blend_op(*blend)
                .and_then(|()| writer.set_dispose_op(*dispose))
                .unwrap();
        }
        writer.write_image_data(pixels).unwrap();
    }
    writer.finish().unwrap();
    file
}

fn whole(pixels: Vec<u8>) -> Layer {
    Layer {
        area: [0, 0, SIZE.0, SIZE.1],
        blend: BlendOp::Source,
        dispose: DisposeOp::None,
        pixels,
    }
}

fn still(rgb: &[u8]) -> Vec<u8> {
    animation(SIZE, ColorType::Rgb, &[whole(rgb.to_vec())])
}

/// A real frame with a few pixels of its strip or its corner changed.
pub fn scratched(frame: &[u8], dice: &mut Dice) -> Vec<u8> {
    let mut frame = frame.to_vec();
    for _ in 0..dice.below(6) {
        let (x, y) = if dice.one_in(2) {
            (
                dice.below(17) * dice.below(2),
                dice.below(4) * dice.below(2),
            )
        } else {
            (dice.below(640), 270 + dice.below(90))
        };
        frame[(y * 640 + x) * 3..][..3].copy_from_slice(&dice.pick(&[
            [255; 3],
            [0, 0, 1],
            [0, 0, 2],
            [0, 0, 255],
        ]));
    }
    still(&frame)
}

pub fn random_animation(dice: &mut Dice) -> Vec<u8> {
    let (size, colour) = (
        (1 + dice.below(50) as u32, dice.pick(&[1, 3, 4, 9, 200])),
        dice.pick(&[
            ColorType::Rgb,
            ColorType::Rgba,
            ColorType::Grayscale,
            ColorType::GrayscaleAlpha,
        ]),
    );
    let levels = dice.pick(&[
        &[0, 0, 0, 1, 2][..],
        &[0, 255],
        &[0, 0, 0, 0, 0, 0, 128, 255],
    ]);
    let layer = |index: usize| {
        let (x, y) = if index == 0 {
            (0, 0)
        } else {
            (
                dice.below(size.0 as usize) as u32,
                dice.below(size.1 as usize) as u32,
            )
        };
        let pixels = (0..((size.0 - x) * (size.1 - y)) as usize * colour.samples())
            .map(|_| dice.pick(levels))
            .collect();
        let (blend, dispose) = (
            dice.pick(&[BlendOp::Source, BlendOp::Over]),
            dice.pick(&[DisposeOp::None, DisposeOp::Background, DisposeOp::Previous]),
        );
        Layer {
            area: [x, y, size.0 - x, size.1 - y],
            blend,
            dispose,
            pixels,
        }
    };
    animation(size, colour, &(0..3).map(layer).collect::<Vec<_>>())
}

fn listing(commands: &[&str]) -> String {
    commands
        .iter()
        .map(|command| format!("/\n{command}\n::\n"))
        .collect()
}

/// The command frames for these commands.
fn drawn(folder: &Folder, commands: &[&str]) -> Vec<Vec<u8>> {
    folder.write("drawn.wiwh", listing(commands));
    folder
        .whisper(&["wiwh", "encode", "drawn.wiwh", "-o", "drawn.apng"], "")
        .prints("");
    frames(&folder.path("drawn.apng"))[1..=commands.len()].to_vec()
}

#[test]
fn encode_then_decode_gives_the_same_commands_with_nothing_installed() {
    let folder = Folder::new();
    let (mut engine, path) = (
        Engine::builder().allow_write(folder.path("")).build(),
        folder.path("a.apng").display().to_string(),
    );
    let letters: Vec<char> = "Il1|oO0 '\"`.,:;_-=éßАаоОοΟ’…中🎵⟦⟧\t".chars().collect();
    for seed in seeds(6) {
        let dice = &mut Dice::new(seed);
        let label = |dice: &mut Dice, most| {
            dice.several(most / 2, most, "", |dice| dice.pick(&letters).to_string())
        };
        let commands = tangle(dice)
            .split_inclusive("::\n")
            .take(5)
            .collect::<String>();
        let labels = listing(&[
            &format!("album: a{}z", label(dice, 12)),
            &format!(
                "artist: b{}z",
                label(dice, if seed % 3 == 0 { 500 } else { 70 })
            ),
        ]);
        let text = format!("{commands}{labels}{{:(2,1)(5,1):}} -> %\\[000001]\n{{:(1,1):}} -> %\\[000002]\n/\n\n::\n").replace("+1 semitones", "+1 semitone").replace("-1 semitones", "-1 semitone");
        let text = text
            .replace("+1 cents", "+1 cent")
            .replace("-1 cents", "-1 cent");
        engine.call::<()>("wiwh-encode", (&text, &path)).unwrap();
        assert_eq!(
            engine.call::<String>("wiwh-decode", (&path,)).unwrap(),
            text
        );
    }
}

/// The first release drew these captions; the artwork is blanked to save space. Never draw them again.
#[test]
fn a_released_video_with_every_glyph_still_decodes() {
    let expected = std::fs::read_to_string(project("tests/fixtures/alphabet.wiwh"))
        .unwrap()
        .replace("\r\n", "\n");
    let mut engine = Engine::builder()
        .allow_read(project("tests/fixtures"))
        .build();
    assert_eq!(
        engine
            .call::<String>(
                "wiwh-decode",
                (project("tests/fixtures/alphabet.apng")
                    .display()
                    .to_string(),)
            )
            .unwrap(),
        expected
    );
}

#[test]
fn frames_follow_the_languages_rules() {
    let folder = Folder::new();
    let [add, listen] = &drawn(&folder, &["+65 semitones", "listen closely"])[..] else {
        panic!()
    };
    let with = |frame: &[u8], pixels: &[(usize, usize)], colour: [u8; 3]| {
        let mut frame = frame.to_vec();
        pixels
            .iter()
            .for_each(|(x, y)| frame[((y - 1) * 640 + x - 1) * 3..][..3].copy_from_slice(&colour));
        frame
    };
    // In natural order: a command, one with unlike corners, one with no text, one with white above the
    // strip and near-white inside it, and the same again.
    let decorated = with(
        &with(listen, &[(500, 270)], [255; 3]),
        &[(500, 300)],
        [255, 255, 254],
    );
    for (name, frame) in [
        ("2", add),
        ("9", &with(add, &[(1, 360)], [9; 3])),
        ("10", &vec![0; add.len()]),
        ("011", &decorated),
        ("100", &decorated),
    ] {
        folder.write(&format!("film/frame {name}.PNG"), still(frame));
    }
    folder.whisper(&["film"], "").prints("AA");
    // Byte 3 becomes `7`, 0x37.
    folder.write(
        "film/frame 2.PNG",
        still(&with(
            add,
            &[
                (1, 1),
                (8, 2),
                (9, 2),
                (12, 2),
                (13, 2),
                (15, 2),
                (16, 2),
                (17, 2),
            ],
            [0, 0, 1],
        )),
    );
    folder
        .whisper(&["wiwh", "decode", "film"], "")
        .prints(&listing(&[
            "+67 semitones",
            "listen closely",
            "listen closely",
        ]));
    folder.write(
        "film/frame 2.PNG",
        still(&with(add, &[(1, 1), (9, 1), (11, 1)], [0, 0, 1])),
    );
    folder.whisper(&["film"], "").fails(
        1,
        &[
            "frame 1",
            "read as `+65 semitones`",
            "`@65 semitones`",
            "#000001",
        ],
    );
    // A call of `A`, a video that has no extension.
    folder.write(
        "film/frame 2.PNG",
        still(&with(
            &with(add, &[(1, 1)], [0, 0, 2]),
            &[(2, 1), (5, 1)],
            [0, 0, 1],
        )),
    );
    folder.write("A", still(add));
    folder.whisper(&["film/"], "").prints("AA");
}

#[test]
fn animated_png_blends_and_disposes() {
    let folder = Folder::new();
    let rgba = |rgb: &[u8]| {
        rgb.chunks(3)
            .flat_map(|pixel| [pixel[0], pixel[1], pixel[2], 255])
            .collect::<Vec<u8>>()
    };
    let [add, listen] = &drawn(&folder, &["+33 semitones", "listen closely"])[..] else {
        panic!()
    };
    let strip = |pixels, blend, dispose| Layer {
        area: [0, 270, 640, 90],
        blend,
        dispose,
        pixels,
    };
    let (listening, clear) = (
        rgba(&listen[270 * 640 * 3..]),
        [255, 255, 255, 0].repeat(640 * 90),
    );
    let layers = [
        whole(rgba(add)),
        strip(listening.clone(), BlendOp::Source, DisposeOp::Previous),
        strip(clear.clone(), BlendOp::Over, DisposeOp::Background),
        strip(clear, BlendOp::Over, DisposeOp::None),
        strip(listening, BlendOp::Over, DisposeOp::None),
    ];
    let file = animation(SIZE, ColorType::Rgba, &layers);
    folder.write("a.apng", &file);
    folder.whisper(&["a.apng"], "").prints("!B");
    for length in [file.len() / 2, file.len() - 12] {
        folder.write("a.apng", &file[..length]);
        folder.whisper(&["a.apng"], "").fails(1, &["truncated"]);
    }
}

#[test]
fn a_missing_program_is_named_with_how_to_install_it() {
    let folder = Folder::new();
    folder.write("a.mkv", "?");
    folder.write("a.png", still(&vec![255; 640 * 360 * 3]));
    for (video, package) in [
        ("a.mkv", "apt install ffmpeg"),
        ("a.png", "apt install tesseract-ocr"),
    ] {
        run_command(
            folder
                .command(WHISPER, &[video])
                .env("PATH", folder.path("")),
            b"",
        )
        .fails(1, &[package]);
    }
}

/// Whether the installed ffmpeg has an option, for those that have changed between versions.
fn ffmpeg_has(option: &str) -> bool {
    let help = run_command(&mut Folder::new().command("ffmpeg", &["-h", "long"]), b"");
    help.out.lines().any(|line| line.starts_with(option))
}

fn sync_option() -> &'static str {
    if ffmpeg_has("-fps_mode") {
        "-fps_mode"
    } else {
        "-vsync"
    }
}

#[test]
#[ignore = "needs ffmpeg"]
fn lossless_containers_are_read_frame_for_frame_and_others_are_refused() {
    let folder = Folder::new();
    let commands = [
        "+65 semitones",
        "listen closely",
        "listen closely",
        "+1 semitone",
        "listen closely",
    ];
    drawn(&folder, &commands);
    for name in [
        "a.mkv",
        "a.avi",
        "a.mov",
        "a.mp4",
        "a.webm",
        "-i %03d; $(x) http:y.MKV",
    ] {
        folder
            .whisper(
                &["wiwh", "encode", "drawn.wiwh", &format!("--output={name}")],
                "",
            )
            .prints("");
        folder.whisper(&["--", name], "").prints("AAB");
        let bytes = std::fs::read(folder.path(name)).unwrap();
        let cut = format!("cut.{}", name.rsplit('.').next().unwrap());
        folder.write(&cut, &bytes[..bytes.len() * 2 / 3]);
        let ran = folder.whisper(&[&cut], "");
        ran.fails(1, &["truncated"]);
        assert_eq!(ran.out, "");
    }
    let sync = sync_option();
    for coding in [
        "-c:v rawvideo -pix_fmt bgr24 b.avi",
        "-c:v png b.mov",
        "-c:v ffv1 -pix_fmt gray g.mkv",
        "-c:v libx264 -qp 0 -pix_fmt gray g.mp4",
        "-c:v libx265 -x265-params lossless=1:log-level=none -pix_fmt gbrp h.mkv",
        "-vf format=gray,split[a][b];[a]palettegen=reserve_transparent=0[p];[b][p]paletteuse=dither=none b.gif",
        "-vf setpts=N*N*N/TB -c:v ffv1 -pix_fmt gbrp12le b.mkv",
    ] {
        folder.tool(
            "ffmpeg",
            &format!("-v error -i a.mkv {sync} passthrough {coding}"),
        );
        folder
            .whisper(&["wiwh", "decode", coding.rsplit(' ').next().unwrap()], "")
            .prints(&listing(&commands));
    }
    for coding in [
        "-c:v libx264 -pix_fmt yuv420p c.mp4",
        "-c:v libx264rgb -crf 20 d.mp4",
        "-c:v ffv1 -pix_fmt yuv444p c.mkv",
        "-c:v libx265 -x265-params cu-lossless=1:log-level=none -pix_fmt gbrp e.mkv",
    ] {
        folder.tool("ffmpeg", &format!("-v error -i a.mkv {coding}"));
        folder
            .whisper(&[coding.rsplit(' ').next().unwrap()], "")
            .fails(1, &["lossless", "-c:v ffv1"]);
    }
    folder.tool(
        "ffmpeg",
        &format!("-v error -i a.mkv {sync} passthrough -vf transpose=clock -c:v png sideways.mov"),
    );
    folder.tool(
        "ffmpeg",
        match ffmpeg_has("-display_rotation") {
            true => "-v error -display_rotation 90 -i sideways.mov -c copy turned.mov",
            false => "-v error -i sideways.mov -c copy -metadata:s:v rotate=90 turned.mov",
        },
    );
    folder.whisper(&["turned.mov"], "").prints("AAB");
    let gif = std::fs::read(folder.path("b.gif")).unwrap();
    folder.write("cut.gif", &gif[..gif.len() * 2 / 3]);
    folder.whisper(&["cut.gif"], "").fails(1, &["truncated"]);
    folder.write("list.mkv", "ffconcat version 1.0\nfile a.mkv\n");
    folder.whisper(&["list.mkv"], "").fails(1, &["not a whole"]);
}

#[test]
fn a_video_in_which_no_frame_counts_says_why() {
    let folder = Folder::new();
    let frame = drawn(&folder, &["listen closely"]).remove(0);
    let dull: Vec<u8> = frame.iter().map(|&level| level.min(253)).collect();
    folder.write("dull.png", still(&dull));
    folder
        .whisper(&["dull.png"], "")
        .fails(1, &["no pure white", "#FDFDFD", "lossy"]);
    let mut lopsided = frame;
    *lopsided.last_mut().unwrap() = 200;
    folder.write("lopsided.png", still(&lopsided));
    folder
        .whisper(&["lopsided.png"], "")
        .fails(1, &["corners differ", "#08080D and #0808C8"]);
    folder.write("empty.wiwh", "");
    folder
        .whisper(&["wiwh", "encode", "empty.wiwh", "-o", "empty.apng"], "")
        .prints("");
    folder.whisper(&["empty.apng"], "").prints("");
}

#[test]
fn held_captions_draw_a_hint_and_can_be_merged() {
    let folder = Folder::new();
    let frames = drawn(&folder, &["+33 semitones", "listen closely", "song: Held"]);
    let hold = |name: &str, shown: &[&Vec<u8>]| {
        let layers: Vec<Layer> = shown
            .iter()
            .flat_map(|&frame| [(); 5].map(|()| whole(frame.clone())))
            .collect();
        folder.write(name, animation(SIZE, ColorType::Rgb, &layers));
    };
    hold(
        "a.apng",
        &[
            &frames[0],
            &frames[1],
            &vec![0; frames[0].len()],
            &frames[1],
        ],
    );
    let ran = folder.whisper(&["a.apng"], "");
    assert!(
        ran.status == 0 && ran.err.contains("frames 1 to 5") && ran.err.contains("--merge-repeats"),
        "{ran:?}"
    );
    folder
        .whisper(&["--merge-repeats", "a.apng"], "")
        .prints("!!");
    hold("b.apng", &[&frames[2], &frames[0], &frames[1]]);
    folder
        .whisper(&["b.apng"], "")
        .fails(1, &["frame 2", "is repeated", "--merge-repeats"]);
    let script = "(display (machine-run (load-machine \"b.apng\" :merge-repeats t)))";
    folder.whisper(&["-e", script], "").prints("!");
}

#[test]
fn like_commands_in_a_row_keep_their_own_letter_case() {
    let folder = Folder::new();
    let commands = ["this sampled A - a", "this sampled a - A", "song: A"];
    drawn(&folder, &commands);
    folder
        .whisper(&["wiwh", "decode", "drawn.apng"], "")
        .prints(&listing(&commands));
}

#[test]
fn interlaced_parts_of_frames_are_put_in_their_places() {
    let path = project("tests/fixtures/interlaced.apng");
    Folder::new()
        .whisper(&[path.to_str().unwrap()], "")
        .prints("!!");
}

#[cfg(unix)]
#[test]
#[ignore = "needs ffmpeg"]
fn the_flags_for_ffmpeg_follow_its_own_version() {
    use std::os::unix::fs::PermissionsExt;
    let folder = Folder::new();
    drawn(&folder, &["+33 semitones", "listen closely"]);
    folder
        .whisper(&["wiwh", "encode", "drawn.wiwh", "-o", "a.mkv"], "")
        .prints("");
    let old = "#!/bin/sh
        case \"$*\" in -version) echo 'ffmpeg version 4.4.2-0ubuntu0'; exit;; *-fps_mode*) exit 1;; esac
        for word; do shift; [ \"$word\" = -vsync ] && word=$SYNC; set -- \"$@\" \"$word\"; done
        PATH=${PATH#*:} exec ffmpeg \"$@\"";
    std::fs::set_permissions(
        folder.write("old/ffmpeg", old),
        PermissionsExt::from_mode(0o755),
    )
    .unwrap();
    let path = format!(
        "{}:{}",
        folder.path("old").display(),
        std::env::var("PATH").unwrap()
    );
    let mut command = folder.command(WHISPER, &["a.mkv"]);
    run_command(command.env("PATH", path).env("SYNC", sync_option()), b"").prints("!");
}

#[cfg(unix)]
#[test]
#[ignore = "needs ffmpeg"]
fn a_hosts_signals_do_not_break_a_video() {
    crate::processes::in_a_host_with_other_signals(|| {
        let folder = Folder::new();
        let mut engine = whisper::Engine::builder().allow_all().build();
        engine
            .set_global("path", folder.path("next.mkv").display().to_string())
            .unwrap();
        let text = r#"(wiwh-encode (wiwh-from-brainfuck ",+.") path) (machine-run (load-machine path) "a")"#;
        assert_eq!(engine.eval::<String>(text).unwrap(), "b");
        folder.write("next.mkv", "not a video");
        let error = engine.eval::<()>("(load-machine path)").unwrap_err();
        assert!(error.to_string().contains("not a whole"), "{error}");
    });
}
