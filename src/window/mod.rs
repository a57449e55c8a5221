//! The minifb window: pixels out, events in.

mod input;
mod viewer;
#[cfg(all(unix, not(target_os = "macos")))]
mod x11;

pub(crate) use viewer::Viewer;

use crate::shape::event::Event;
use crate::source::{Error, ErrorKind, Result};
use minifb::{ScaleMode, WindowOptions};
use std::time::{Duration, Instant};

/// minifb does not say when a window is uncovered, so the last picture is put back this often.
const REFRESH: Duration = Duration::from_secs(1);
const LARGEST_SIDE: usize = 16_384;

pub(crate) struct Screen {
    window: minifb::Window,
    input: input::Input,
    pixels: Vec<u32>,
    shown: (usize, usize),
    shown_at: Instant,
}

impl Screen {
    /// `instead` names what works without a display.
    pub fn open(title: &str, (width, height): (usize, usize), instead: &str) -> Result<Self> {
        if width.max(height) > LARGEST_SIDE {
            return Err(Error::range(format!(
                "a window can be at most {LARGEST_SIDE} pixels on a side"
            )));
        }
        let options = WindowOptions {
            resize: true,
            scale_mode: ScaleMode::UpperLeft,
            ..WindowOptions::default()
        };
        let mut window = minifb::Window::new(title, width, height, options).map_err(|error| {
            let message = format!("cannot open a window, because there is no display; use {instead} to draw into a file");
            Error::of(ErrorKind::Io, message).with_help(format!("the window system said: {error:?}"))
        })?;
        window.set_target_fps(0);
        let input = input::Input::new(&mut window);
        Ok(Self {
            window,
            input,
            pixels: Vec::new(),
            shown: (0, 0),
            shown_at: Instant::now(),
        })
    }

    pub fn size(&self) -> (usize, usize) {
        let (width, height) = self.window.get_size();
        (width.max(1), height.max(1))
    }

    pub fn is_open(&self) -> bool {
        self.window.is_open()
    }

    pub fn was_resized(&self) -> bool {
        self.size() != self.shown
    }

    /// The picture for the next `poll` to show.
    pub fn present(&mut self, pixels: Vec<u32>, size: (usize, usize)) {
        (self.pixels, self.shown) = (pixels, size);
        self.shown_at = Instant::now().checked_sub(REFRESH).unwrap_or(self.shown_at);
    }

    /// Shows the picture if that is due, and returns what has happened since the last call.
    pub fn poll(&mut self) -> Result<Vec<Event>> {
        if self.shown_at.elapsed() >= REFRESH && !self.pixels.is_empty() {
            self.shown_at = Instant::now();
            let shown = self
                .window
                .update_with_buffer(&self.pixels, self.shown.0, self.shown.1);
            shown.map_err(|error| {
                Error::of(ErrorKind::Io, format!("cannot draw in the window: {error}"))
            })?;
        } else {
            self.window.update();
        }
        Ok(self.input.after_update(&self.window))
    }
}
