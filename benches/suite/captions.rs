//! How often captions in other people's lettering are read right.

use crate::Outcome;
use crate::measure::{WHISPER, command, heading, run, scratch};
use std::path::Path;

const FONTS: [&str; 7] = [
    "liberation/LiberationSans-Regular",
    "liberation/LiberationSerif-Regular",
    "liberation/LiberationMono-Regular",
    "liberation/LiberationSansNarrow-Bold",
    "liberation/LiberationSerif-Italic",
    "dejavu/DejaVuSans",
    "dejavu/DejaVuSerif-Bold",
];
const NAMES: &str = "Ice Cube|Lil Wayne|Boyz II Men|Blink-182|U2|50 Cent|Beyoncé|AC/DC|Jay-Z|Dr. Dre|2Pac|\
    Iggy Pop|LL Cool J|OutKast|Earth, Wind & Fire|Guns N' Roses|MF DOOM|10cc|Lauryn Hill|J Dilla|will.i.am|\
    Isaac Hayes|UB40|Sade|Nina Simone|N.W.A|ABBA|Maroon 5|Ol' Dirty Bastard|Björk|Al Green|Kraftwerk|\
    Billie Holiday|Todd Edwards|Daft Punk|Aphex Twin|Chaka Khan|De La Soul|Missy Elliott|INXS|Queen Latifah|\
    Wu-Tang Clan|Fela Kuti|The Isley Brothers|Gil Scott-Heron|Salt-N-Pepa|Run-DMC|Erykah Badu|Level 42|\
    Portishead|Quincy Jones|Minnie Riperton|Massive Attack|Zapp|Kool & the Gang|Bill Withers|Ike Turner|\
    James Brown|Donna Summer|Yellow Magic Orchestra";
const OTHERS: [&str; 4] = [
    "Listen closely",
    "Let's play it again",
    "Fast-forward",
    "Reversed",
];

/// Forty captions, which differ from one video to the next.
fn script(video: usize) -> Vec<String> {
    let names: Vec<&str> = NAMES.split('|').collect();
    let mut captions = Vec::new();
    for turn in video * 5..video * 5 + 5 {
        let [from, to] = [0, 1].map(|next| names[(2 * turn + next + video / 6) % names.len()]);
        let (sign, other) = [("+", "-"), ("-", "+")][turn % 2];
        captions.extend([
            format!("This sampled {from} - {to}"),
            format!("{sign}{} semitones", 2 + turn * 37 % 254),
            format!("Artist: {from}"),
            format!("{other}{} Cents", 2 + turn * 7 % 30),
            OTHERS[turn % 4].to_owned(),
            format!("{}: {to}", ["Song", "Album"][turn % 2]),
            format!("{sign}1 {}", ["Semitone", "cent", "semitone"][turn % 3]),
            format!("{other}{} Semitones", 2 + turn * 101 % 98),
        ]);
    }
    captions
}

fn film(captions: &[&String], font: &str, size: usize, video: &Path) -> Outcome {
    let mut filters = "format=rgb24".to_owned();
    for (frame, caption) in captions.iter().enumerate() {
        let text = scratch(&format!("caption-{frame}.txt"), caption)?;
        filters += &format!(
            ",drawtext=fontfile=/usr/share/fonts/truetype/{font}.ttf:textfile={}:fontsize={size}:fontcolor=white:\
             x=(w-tw)/2:y=h*7/8-th/2:enable='eq(n,{frame})'",
            text.display()
        );
    }
    let mut ffmpeg = command(
        "ffmpeg",
        &[
            &"-v",
            &"error",
            &"-y",
            &"-f",
            &"lavfi",
            &"-i",
            &"color=0x101828:s=2560x480",
        ],
    );
    ffmpeg.args([
        "-vf",
        &filters,
        "-frames:v",
        &captions.len().to_string(),
        "-c:v",
        "qtrle",
    ]);
    run(ffmpeg.arg(video)).map(drop)
}

/// How many captions were right, right but doubted, wrong or unread but reported, and silently wrong.
fn score(captions: &[String], font: &str, size: usize) -> Outcome<[usize; 4]> {
    let (video, mut counts) = (scratch("captions.mov", "")?, [0; 4]);
    let mut left: Vec<&String> = captions.iter().collect();
    while !left.is_empty() {
        film(&left, font, size, &video)?;
        let output = command(WHISPER, &[&"wiwh", &"decode", &video]).output()?;
        let (text, messages) = (
            String::from_utf8(output.stdout)?,
            String::from_utf8(output.stderr)?,
        );
        let is_reported = |index: usize| messages.contains(&format!("frame {}:", index + 1));
        if !output.status.success() {
            // A refusal prints nothing, so the frames that it names are given up, and the rest read again.
            let before = left.len();
            left = (0..before)
                .filter(|&index| !is_reported(index))
                .map(|index| left[index])
                .collect();
            counts[2] += before - left.len();
            if left.len() == before {
                return Err(messages.into());
            }
            continue;
        }
        let read: Vec<&str> = text
            .lines()
            .filter(|line| !matches!(*line, "/" | "::"))
            .collect();
        if read.len() != left.len() {
            return Err(format!("{font} at {size} px lost a frame: {messages}").into());
        }
        for (index, (caption, read)) in left.drain(..).zip(read).enumerate() {
            let kind = match (
                caption.to_lowercase() == read.to_lowercase(),
                is_reported(index),
            ) {
                (true, doubted) => usize::from(doubted),
                (false, true) => 2,
                (false, false) => 3,
            };
            counts[kind] += 1;
            if kind > 1 {
                eprintln!(
                    "{font} at {size} px: `{caption}` as `{read}`{}",
                    ["", ", silently"][kind - 2]
                );
            }
        }
    }
    Ok(counts)
}

pub fn accuracy() -> Outcome {
    heading(&[
        "Size, px",
        "Captions",
        "Right, %",
        "Right, with a warning",
        "Reported",
        "Silently wrong",
    ]);
    for (row, size) in [24, 32, 48, 72].into_iter().enumerate() {
        let mut totals = [0; 4];
        for (index, font) in FONTS.iter().enumerate() {
            let counts = score(&script(row * FONTS.len() + index), font, size)?;
            totals = std::array::from_fn(|kind| totals[kind] + counts[kind]);
        }
        let ([right, doubted, reported, silent], all) = (totals, totals.iter().sum::<usize>());
        let share = 100.0 * (right + doubted) as f64 / all as f64;
        println!("| {size} | {all} | {share:.1} | {doubted} | {reported} | {silent} |");
    }
    Ok(())
}
