//! Draws the frames of a sample-hunting video: a sleeve, a record and a waveform above each command.

use super::lettering::{Caption, MARGIN};
use crate::graphics::{Picture, Rgb, Typeface, paint};
use crate::guest::wiwh::command::Command;
use crate::guest::wiwh::frame::Corner;
use crate::sandbox::random::Random;
use crate::sandbox::{MAX_PIXELS, Meter};
use crate::source::{Error, Limit, Result, shorten};
use tiny_skia::{FillRule, PathBuilder, Transform};

/// The frame's size, unless a long label needs a multiple of it.
pub(super) const SIZE: (usize, usize) = (640, 360);
pub(super) const NIGHT: Rgb = [17, 17, 26];
const STRIP: Rgb = [8, 8, 13];
const DIM: Rgb = [66, 68, 88];
/// Only the command may be pure white.
const PALE: Rgb = [232, 232, 240];
const MUTED: Rgb = [150, 152, 172];
const ACCENTS: [Rgb; 6] = [
    [255, 110, 90],
    [255, 190, 70],
    [90, 210, 160],
    [90, 170, 255],
    [190, 130, 255],
    [255, 120, 190],
];

pub(super) struct Film<'a> {
    commands: &'a [Command],
    title: String,
    scale: usize,
    /// For each command, the index of the label whose sleeve is showing.
    sleeves: Vec<Option<usize>>,
}

/// A picture on which everything is measured in a frame of `SIZE`.
struct Easel {
    picture: Picture,
    scale: f32,
}

impl Easel {
    fn rect(&mut self, rect: [f32; 4], colour: Rgb) {
        self.picture
            .fill_rect(rect.map(|length| length * self.scale), colour);
    }

    fn disc(&mut self, (x, y): (f32, f32), radius: f32, colour: Rgb) {
        if let Some(path) = PathBuilder::from_circle(x, y, radius) {
            self.picture.0.fill_path(
                &path,
                &paint(colour, 255),
                FillRule::Winding,
                Transform::from_scale(self.scale, self.scale),
                None,
            );
        }
    }

    /// Text that is too long for `room` is cut short.
    fn text(
        &mut self,
        text: &str,
        (x, y): (f32, f32),
        room: f32,
        size: f32,
        face: Typeface,
        colour: Rgb,
    ) {
        let mut text = shorten(text);
        while face.width(&text, size) > room && text.chars().count() > 2 {
            text = text
                .chars()
                .take(text.chars().count() - 2)
                .chain(['…'])
                .collect();
        }
        self.picture.text(
            &text,
            (x * self.scale, y * self.scale),
            size * self.scale,
            face,
            colour,
        );
    }

    /// A record, part way out of a sleeve whose art comes from `name`. Returns the sleeve's colour.
    fn record(&mut self, (x, y): (f32, f32), name: &str) -> Rgb {
        let mut random = Random::new(Some(name.bytes().fold(7u64, |seed, byte| {
            seed.wrapping_mul(131).wrapping_add(byte.into())
        })));
        let first = random.below(6) as usize;
        let (accent, second, middle) = (
            ACCENTS[first],
            ACCENTS[(first + 1 + random.below(5) as usize) % 6],
            (x + 150.0, y + 85.0),
        );
        for (radius, colour) in [
            (80.0, [44, 44, 56]),
            (78.5, [4, 4, 6]),
            (66.0, [30, 30, 38]),
            (65.0, [4, 4, 6]),
            (50.0, [30, 30, 38]),
            (49.0, [4, 4, 6]),
            (28.0, second),
        ] {
            self.disc(middle, radius, colour);
        }
        self.rect([x, y, 170.0, 170.0], accent);
        for cell in 0..9 {
            let (left, top) = (
                x + 10.0 + (cell % 3) as f32 * 50.0,
                y + 10.0 + (cell / 3) as f32 * 50.0,
            );
            let colour = [NIGHT, second, PALE][random.below(3) as usize];
            match random.below(4) {
                0 => self.rect([left + 4.0, top + 4.0, 42.0, 42.0], colour),
                1 => (0..3).for_each(|bar| {
                    self.rect(
                        [left + 4.0, top + 4.0 + bar as f32 * 17.0, 42.0, 8.0],
                        colour,
                    )
                }),
                _ => self.disc(
                    (left + 25.0, top + 25.0),
                    9.0 + random.below(3) as f32 * 6.0,
                    colour,
                ),
            }
        }
        accent
    }
}

impl<'a> Film<'a> {
    pub fn new(commands: &'a [Command], title: &str, meter: &mut Meter) -> Result<Self> {
        let mut scale = 1;
        for text in commands.iter().map(Command::to_string) {
            meter
                .spend(1)
                .and_then(|()| meter.reserve(text.len() * 256))?;
            while Caption::new(&text, SIZE.0 * scale, SIZE.1 * scale / 4).is_none() {
                meter.check()?;
                scale += 1;
                if (SIZE.0 * SIZE.1 * scale * scale) as u64 > MAX_PIXELS {
                    return Err(Error::limit(
                        Limit::Size,
                        format!(
                            "`{}` does not fit in a frame within the limit of 2^28 pixels",
                            shorten(&text)
                        ),
                    ));
                }
            }
        }
        let sleeves = commands
            .iter()
            .enumerate()
            .scan(None, |showing, (index, command)| {
                *showing = matches!(command, Command::Label { .. })
                    .then_some(index)
                    .or(*showing);
                Some(*showing)
            });
        Ok(Self {
            commands,
            title: title.to_owned(),
            scale,
            sleeves: sleeves.collect(),
        })
    }

    pub fn size(&self) -> (usize, usize) {
        (SIZE.0 * self.scale, SIZE.1 * self.scale)
    }

    /// One frame for each command, between two title cards.
    pub fn length(&self) -> usize {
        self.commands.len() + 2
    }

    pub fn frame(&self, index: usize, meter: &mut Meter) -> Result<Vec<u8>> {
        let (width, height) = self.size();
        meter.reserve(width * height * 16)?;
        let mut easel = Easel {
            picture: Picture::new(width as u64, height as u64, NIGHT, meter)?,
            scale: self.scale as f32,
        };
        match index.checked_sub(1).filter(|&at| at < self.commands.len()) {
            Some(at) => self.command(&mut easel, at),
            None => self.card(&mut easel, index == 0),
        }
        Ok(easel.picture.rgb().flatten().collect())
    }

    fn card(&self, easel: &mut Easel, is_opening: bool) {
        let accent = easel.record((44.0, 88.0), &self.title);
        let count = format!(
            "{} sample{}",
            self.commands.len(),
            if self.commands.len() == 1 { "" } else { "s" }
        );
        let (heading, line) = if is_opening {
            ("SAMPLE HUNT", self.title.as_str())
        } else {
            ("ALL FOUND", "Thanks for watching")
        };
        easel.text(heading, (306.0, 146.0), 300.0, 15.0, Typeface::Bold, accent);
        easel.text(line, (306.0, 184.0), 316.0, 27.0, Typeface::Bold, PALE);
        easel.text(
            &count,
            (306.0, 212.0),
            300.0,
            15.0,
            Typeface::Regular,
            MUTED,
        );
        // The bottom corners differ, so that this frame is no command.
        easel.rect([0.0, 354.0, 320.0, 6.0], accent);
    }

    fn command(&self, easel: &mut Easel, at: usize) {
        let (kind, name) = match self.sleeves[at].map(|index| &self.commands[index]) {
            Some(Command::Label { kind, name }) => (*kind, name.as_str()),
            _ => ("now playing", self.title.as_str()),
        };
        let accent = easel.record((MARGIN as f32 + 2.0, 50.0), name);
        easel.text(
            &kind.to_uppercase(),
            (290.0, 66.0),
            320.0,
            12.0,
            Typeface::Bold,
            accent,
        );
        easel.text(name, (290.0, 94.0), 322.0, 21.0, Typeface::Bold, PALE);
        let (mut random, played) = (
            Random::new(Some(self.commands.len() as u64)),
            (at + 1) as f32 / self.commands.len() as f32,
        );
        for bar in 0..54 {
            let tall = (8.0
                + 66.0 * random.unit() as f32 * (0.45 + 0.55 * (bar as f32 * 0.31).sin().abs()))
            .round();
            easel.rect(
                [
                    290.0 + bar as f32 * 6.0,
                    154.0 - (tall / 2.0).round(),
                    4.0,
                    tall,
                ],
                if (bar as f32) < played * 54.0 {
                    accent
                } else {
                    DIM
                },
            );
        }
        easel.text(
            &format!("sample {} of {}", at + 1, self.commands.len()),
            (290.0, 218.0),
            320.0,
            13.0,
            Typeface::Regular,
            MUTED,
        );
        easel.rect([0.0, 270.0, 640.0, 90.0], STRIP);
        easel.rect([0.0, 268.0, 640.0, 2.0], accent);

        let (command, (width, height)) = (&self.commands[at], self.size());
        if let Command::Call(file) = command {
            easel.text(
                &format!("up next: {file}"),
                (MARGIN as f32 + 2.0, 324.0),
                580.0,
                24.0,
                Typeface::Regular,
                MUTED,
            );
        }
        Caption::new(&command.to_string(), width, height / 4)
            .into_iter()
            .for_each(|caption| caption.draw(&mut easel.picture));
        for (index, &colour) in Corner::of(command)
            .0
            .as_flattened()
            .iter()
            .enumerate()
            .filter(|(_, colour)| **colour != 0)
        {
            easel.picture.blend(
                index as i64 % 17,
                index as i64 / 17,
                [0, 0, colour as u8],
                1.0,
            );
        }
    }
}
