//! Watches a Whothm drawing grow, on any part of its infinite canvas.
//!
//! Only what the window shows is stored. After a pan or a zoom the program is run again, up to the
//! current pass, on the new part.

use crate::graphics::{Picture, Rgb, Typeface};
use crate::guest::whothm::{Canvas, Whothm};
use crate::guest::{Int, Options, built_in};
use crate::sandbox::{Access, Meter};
use crate::shape::event::{Action, Device, Event};
use crate::source::{Error, Result, Source};
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::time::{Duration, Instant, SystemTime};

const PAPER: Rgb = [250, 249, 245];
const INK: Rgb = [32, 36, 54];
const AXIS: Rgb = [226, 150, 120];
const BAR: Rgb = [36, 40, 52];
const BAR_HEIGHT: usize = 50;
const KEYS: &str = "Space pause   N step   [ ] speed   drag or arrows pan   + − zoom   0 home   R restart   S save   Esc close";
/// Zoom levels: a canvas pixel is `1 << level` screen pixels wide.
const LEVELS: std::ops::RangeInclusive<i32> = -2..=6;
const SPEEDS: [f64; 9] = [1.0, 3.0, 10.0, 30.0, 100.0, 300.0, 1e3, 1e4, 1e5];
const LOOK_AT_FILE: Duration = Duration::from_millis(200);

type Stamp = Option<(SystemTime, u64)>;

fn stamp(path: &Path) -> Stamp {
    let file = path.metadata().ok()?;
    Some((file.modified().ok()?, file.len()))
}

pub(crate) struct Viewer {
    /// On the part of the canvas that is shown. It may be behind `pass`.
    machine: Whothm,
    pass: u64,
    /// It pauses by itself here.
    last_pass: Option<u64>,
    paused: bool,
    speed: usize,
    /// Passes that the time so far has earned, and that time.
    owed: f64,
    clock: Instant,
    origin: (Int, Int),
    level: i32,
    home: ((Int, Int), i32),
    size: (usize, usize),
    pointer: (f64, f64),
    /// While dragging: the pointer's place that the origin matches.
    grip: Option<(f64, f64)>,
    file: Option<(PathBuf, Stamp, Instant)>,
    access: Rc<Access>,
    /// What is wrong with the file or the run, and what the last save did.
    problem: Option<String>,
    notice: Option<String>,
    pub changed: bool,
}

impl Viewer {
    pub const SIZE: (usize, usize) = (800, 530);

    pub fn new(
        machine: &Whothm,
        file: Option<&Path>,
        last_pass: Option<u64>,
        access: Rc<Access>,
    ) -> Self {
        let Canvas {
            origin,
            width,
            height,
            ..
        } = machine.canvas();
        let fit = (Self::SIZE.0 as f64 / *width as f64)
            .min((Self::SIZE.1 - BAR_HEIGHT) as f64 / *height as f64);
        let level = (fit.log2().floor() as i32).clamp(*LEVELS.start(), 4);
        Self {
            machine: machine.clone(),
            pass: machine.passes(),
            last_pass,
            paused: last_pass == Some(0),
            speed: 2,
            owed: 0.0,
            clock: Instant::now(),
            origin: origin.clone(),
            level,
            home: (origin.clone(), level),
            size: Self::SIZE,
            pointer: (0.0, 0.0),
            grip: None,
            file: file.map(|path| (path.to_owned(), stamp(path), Instant::now())),
            access,
            problem: None,
            notice: None,
            changed: true,
        }
    }

    fn cell(&self) -> f64 {
        2f64.powi(self.level)
    }

    /// Moves the view by whole canvas pixels, and returns how many screen pixels that was.
    fn pan(&mut self, right: f64, down: f64) -> (f64, f64) {
        let [right, down] = [right, down].map(|pixels| (pixels / self.cell()).round());
        self.origin = (
            self.origin.0.add(&Int::Small(right as i64)),
            self.origin.1.add(&Int::Small(down as i64)),
        );
        (right * self.cell(), down * self.cell())
    }

    fn zoom(&mut self, by: i32, (x, y): (f64, f64)) {
        if LEVELS.contains(&(self.level + by)) {
            self.pan(x, y);
            self.level += by;
            self.pan(-x, -y);
        }
    }

    pub fn handle(&mut self, event: Event, meter: &Meter) {
        let middle = (
            self.size.0 as f64 / 2.0,
            self.size.1.saturating_sub(BAR_HEIGHT) as f64 / 2.0,
        );
        let device = match event {
            Event::Pointer(x, y) => {
                self.pointer = (x, y);
                let Some(grip) = self.grip else { return };
                let moved = self.pan(grip.0 - x, grip.1 - y);
                self.grip = Some((grip.0 - moved.0, grip.1 - moved.1));
                return;
            }
            Event::Button(Device::LeftMouse | Device::MiddleMouse, _, action) => {
                return self.grip = (action == Action::Down).then_some(self.pointer);
            }
            Event::Button(_, _, Action::Up) => return,
            Event::Button(device, _, Action::Down) => device,
        };
        (self.changed, self.notice) = (true, None);
        match device {
            Device::Key(' ') => self.paused = !self.paused,
            Device::Key('n' | '.') => (self.paused, self.pass) = (true, self.pass + 1),
            Device::Key(',') => (self.paused, self.pass) = (true, self.pass.saturating_sub(1)),
            Device::Key('r') => self.pass = 0,
            Device::Key('[') => self.speed = self.speed.saturating_sub(1),
            Device::Key(']') => self.speed = (self.speed + 1).min(SPEEDS.len() - 1),
            Device::Key('←') => _ = self.pan(-64.0, 0.0),
            Device::Key('→') => _ = self.pan(64.0, 0.0),
            Device::Key('↑') => _ = self.pan(0.0, -64.0),
            Device::Key('↓') => _ = self.pan(0.0, 64.0),
            Device::Key('=') => self.zoom(1, middle),
            Device::Key('-') => self.zoom(-1, middle),
            Device::WheelUp => self.zoom(1, self.pointer),
            Device::WheelDown => self.zoom(-1, self.pointer),
            Device::Key('0') => (self.origin, self.level) = self.home.clone(),
            Device::Key('s') => {
                self.notice = Some(self.save(meter).unwrap_or_else(|error| error.to_string()))
            }
            _ => {}
        }
    }

    /// Saves what is in view, under a name that is not taken.
    fn save(&self, meter: &Meter) -> Result<String> {
        let stem = self
            .file
            .as_ref()
            .map_or(PathBuf::from("whothm"), |(path, ..)| {
                path.with_extension("")
            });
        let name = |copy: u32| {
            PathBuf::from(format!(
                "{}-pass-{}{}.png",
                stem.display(),
                self.machine.passes(),
                if copy == 1 {
                    String::new()
                } else {
                    format!("-{copy}")
                }
            ))
        };
        let path = (1..)
            .map(name)
            .find(|path| !path.exists())
            .unwrap_or_default();
        self.access
            .writable(&path)?
            .write(&self.machine.canvas().to_png(meter)?)?;
        Ok(format!("saved {}", path.display()))
    }

    /// If the file has changed, takes its program to the same pass. A bad one leaves the old drawing.
    fn reload(&mut self, meter: &mut Meter) -> Option<Error> {
        let (path, known, looked) = self
            .file
            .as_mut()
            .filter(|(.., looked)| looked.elapsed() >= LOOK_AT_FILE)?;
        *looked = Instant::now();
        if std::mem::replace(known, stamp(path)) == *known {
            return None;
        }
        // `advance` gives it the canvas that is in view.
        let options = Options {
            size: Some((1, 1)),
            ..Options::default()
        };
        let whothm = &built_in()[0];
        let runner = Source::read(path, &self.access.to_named_file())
            .and_then(|source| whothm.start(source, &options, meter));
        self.changed = true;
        self.problem = runner.as_ref().err().map(Error::to_string);
        self.machine = runner
            .as_ref()
            .ok()
            .and_then(|runner| runner.machine_as().cloned())
            .unwrap_or_else(|| self.machine.clone());
        runner.err()
    }

    /// Lets time pass. Returns an error that the user should also see in full.
    pub fn advance(&mut self, size: (usize, usize), meter: &mut Meter) -> Result<Option<Error>> {
        let mut news = self.reload(meter);
        self.changed |= std::mem::replace(&mut self.size, size) != size;
        let [width, height] = [size.0, size.1.saturating_sub(BAR_HEIGHT)]
            .map(|side| (side as f64 / self.cell()).ceil().max(1.0) as usize);
        let canvas = self.machine.canvas();
        if (&canvas.origin, canvas.width, canvas.height) != (&self.origin, width, height)
            || self.machine.passes() > self.pass
        {
            self.machine = self.machine.rewound(Canvas::new(
                self.origin.clone(),
                (width as u64, height as u64),
                meter,
            )?);
            self.changed = true;
        }
        let elapsed = std::mem::replace(&mut self.clock, Instant::now())
            .elapsed()
            .as_secs_f64()
            .min(0.25);
        if !self.paused && self.machine.passes() == self.pass {
            self.owed += elapsed * SPEEDS[self.speed];
            let due = self
                .last_pass
                .filter(|&last| last > self.pass)
                .map_or(u64::MAX, |last| last - self.pass)
                .min(self.owed as u64);
            meter.spend(due)?;
            (self.pass, self.owed) = (self.pass + due, self.owed.fract());
            self.paused = due > 0 && self.last_pass == Some(self.pass);
        }
        if self.machine.passes() < self.pass {
            self.changed = true;
            match self.machine.run_towards(self.pass, meter) {
                Err(error) if error.kind().catchable() => {
                    (self.paused, self.pass) = (true, self.machine.passes());
                    news = (self.problem.replace(error.to_string()) != Some(error.to_string()))
                        .then_some(error);
                }
                outcome => outcome?,
            }
        }
        Ok(news)
    }

    pub fn is_busy(&self) -> bool {
        self.machine.passes() < self.pass
    }

    pub fn draw(&mut self, meter: &Meter) -> Result<Vec<u32>> {
        self.changed = false;
        let ((width, height), canvas) = (self.size, self.machine.canvas());
        let mut picture = Picture::new(width as u64, height as u64, PAPER, meter)?;
        let axis = |origin: &Int| (-origin.to_f64() * self.cell()) as f32 - 1.0;
        picture.fill_rect([axis(&self.origin.0), 0.0, 1.0, height as f32], AXIS);
        picture.fill_rect([0.0, axis(&self.origin.1), width as f32, 1.0], AXIS);
        // Zoomed out, a screen pixel is as dark as its share of set canvas pixels, but never faint.
        let (up, span) = (self.level.max(0), 1usize << (-self.level).max(0));
        for y in 0..height.saturating_sub(BAR_HEIGHT) {
            for x in 0..width {
                let cells = (0..span * span).map(|cell| {
                    (
                        (x >> up) * span + cell % span,
                        (y >> up) * span + cell / span,
                    )
                });
                let set = cells
                    .filter(|&(column, row)| {
                        column < canvas.width && row < canvas.height && canvas.get(column, row)
                    })
                    .count();
                if set > 0 {
                    picture.blend(
                        x as i64,
                        y as i64,
                        INK,
                        (set as f32 / (span * span) as f32).sqrt(),
                    );
                }
            }
        }
        self.draw_bar(&mut picture);
        Ok(picture.pixels())
    }

    fn draw_bar(&self, picture: &mut Picture) {
        let (width, top) = (
            self.size.0 as f32,
            self.size.1.saturating_sub(BAR_HEIGHT) as f32,
        );
        picture.fill_rect([0.0, top, width, BAR_HEIGHT as f32], BAR);
        let pass = format!("Pass {}", self.machine.passes());
        let state = match (
            self.is_busy() && self.pass - self.machine.passes() > SPEEDS[self.speed] as u64,
            self.paused,
        ) {
            (true, _) => format!("catching up to {}", self.pass),
            (_, true) => "paused".to_owned(),
            _ => format!("{} a second", SPEEDS[self.speed]),
        };
        let place = format!(
            "top left {}, {}     zoom {}",
            self.origin.0,
            self.origin.1,
            self.cell()
        );
        picture.text(
            &pass,
            (12.0, top + 20.0),
            14.0,
            Typeface::Bold,
            [255, 255, 255],
        );
        picture.text(
            &state,
            (26.0 + Typeface::Bold.width(&pass, 14.0), top + 20.0),
            13.0,
            Typeface::Regular,
            [140, 200, 255],
        );
        picture.text(
            &place,
            (
                width - 12.0 - Typeface::Regular.width(&place, 13.0),
                top + 20.0,
            ),
            13.0,
            Typeface::Regular,
            [200, 205, 215],
        );
        picture.text(
            KEYS,
            (12.0, top + 40.0),
            12.0,
            Typeface::Regular,
            [160, 166, 180],
        );
        if let Some((text, colour)) = self
            .notice
            .as_ref()
            .map(|text| (text, [40, 110, 70]))
            .or(self.problem.as_ref().map(|text| (text, [176, 44, 52])))
        {
            picture.fill_rect([0.0, top - 26.0, width, 26.0], colour);
            // The end of a long message says more than the folders at its start.
            let left = 12f32.min(width - 12.0 - Typeface::Regular.width(text, 13.0));
            picture.text(
                text,
                (left, top - 8.0),
                13.0,
                Typeface::Regular,
                [255, 255, 255],
            );
        }
    }
}
