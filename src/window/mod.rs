//! The minifb window: pixels out, events in.

#[cfg(all(unix, not(target_os = "macos")))]
mod desktop;
mod input;
#[cfg(all(unix, not(target_os = "macos")))]
mod layout;
#[cfg(all(feature = "cli", unix, not(target_os = "macos")))]
mod loss;
mod viewer;
#[cfg(all(unix, not(target_os = "macos")))]
mod x11;

#[cfg(all(feature = "cli", unix, not(target_os = "macos")))]
pub(crate) use desktop::own_environment;
pub(crate) use viewer::Viewer;

use crate::shape::event::Event;
use crate::source::{Error, ErrorKind, Result};
use minifb::{ScaleMode, WindowOptions};
use std::cell::RefCell;
use std::rc::{Rc, Weak};
use std::time::{Duration, Instant};

/// minifb does not say when a window is uncovered, so the last picture is put back this often.
const REFRESH: Duration = Duration::from_millis(500);
const LARGEST_SIDE: usize = 16_384;

thread_local! {
    static SURFACES: RefCell<Vec<Weak<RefCell<Surface>>>> = RefCell::default();
}

/// A window with its last picture.
struct Surface {
    window: minifb::Window,
    pixels: Vec<u32>,
    size: (usize, usize),
    shown_at: Instant,
    /// minifb forgets the wheel's turn at each update.
    scrolled: f32,
}

impl Surface {
    fn is_due(&self) -> bool {
        self.shown_at.elapsed() >= REFRESH && !self.pixels.is_empty()
    }

    fn note_wheel(&mut self) {
        self.scrolled += self.window.get_scroll_wheel().map_or(0.0, |(_, up)| up);
    }

    fn update(&mut self) {
        self.window.update();
        self.note_wheel();
    }

    fn show(&mut self) -> Result<()> {
        self.shown_at = Instant::now();
        let shown = self
            .window
            .update_with_buffer(&self.pixels, self.size.0, self.size.1);
        self.note_wheel();
        shown.map_err(|error| {
            Error::of(ErrorKind::Io, format!("cannot draw in the window: {error}"))
        })
    }
}

/// Puts back each window's picture, while something keeps them from being looked after. Their events
/// wait meanwhile.
pub(crate) fn keep_alive() {
    let _ = SURFACES.try_with(|all| {
        for surface in all.borrow().iter().filter_map(Weak::upgrade) {
            if surface.borrow().is_due() {
                // If this fails, so will the next `poll`.
                let _ = surface.borrow_mut().show();
            }
        }
    });
}

/// Its sizes are in the view's pixels, each of which is `density` of the display's across.
pub(crate) struct Screen {
    surface: Rc<RefCell<Surface>>,
    input: input::Input,
    pub density: usize,
    shown: (usize, usize),
}

impl Screen {
    /// `instead` names what works without a display.
    pub fn open(title: &str, (width, height): (usize, usize), instead: &str) -> Result<Self> {
        // Windows and macOS magnify the window by themselves.
        #[cfg(any(not(unix), target_os = "macos"))]
        let density = 1;
        #[cfg(all(unix, not(target_os = "macos")))]
        let (_quiet, probe) = (desktop::Quiet::new(), desktop::Probe::new());
        #[cfg(all(unix, not(target_os = "macos")))]
        let density = probe.density()?;
        if width.max(height) > LARGEST_SIDE / density {
            return Err(Error::range(format!(
                "a window can be at most {} pixels on a side",
                LARGEST_SIDE / density
            )));
        }
        let options = WindowOptions {
            resize: true,
            scale_mode: ScaleMode::UpperLeft,
            ..WindowOptions::default()
        };
        let mut window = minifb::Window::new(title, width * density, height * density, options).map_err(|error| {
            let message = format!("cannot open a window, because there is no display; use {instead} to draw into a file");
            Error::of(ErrorKind::Io, message).with_help(format!("the window system said: {error:?}"))
        })?;
        window.set_target_fps(0);
        let input = input::Input::new(&mut window, density);
        let surface = Rc::new(RefCell::new(Surface {
            window,
            pixels: Vec::new(),
            size: (0, 0),
            shown_at: Instant::now(),
            scrolled: 0.0,
        }));
        SURFACES.with_borrow_mut(|all| {
            all.retain(|other| other.strong_count() > 0);
            all.push(Rc::downgrade(&surface));
        });
        Ok(Self {
            surface,
            input,
            density,
            shown: (0, 0),
        })
    }

    pub fn size(&self) -> (usize, usize) {
        let (width, height) = self.surface.borrow().window.get_size();
        (
            width.div_ceil(self.density).max(1),
            height.div_ceil(self.density).max(1),
        )
    }

    pub fn is_open(&self) -> bool {
        #[cfg(all(feature = "cli", unix, not(target_os = "macos")))]
        if loss::has_happened() {
            return false;
        }
        self.surface.borrow().window.is_open()
    }

    pub fn was_resized(&self) -> bool {
        self.size() != self.shown
    }

    /// Shows a picture that has either the display's pixels or the view's.
    pub fn present(&mut self, mut pixels: Vec<u32>, (width, height): (usize, usize)) -> Result<()> {
        let (surface, times) = (&mut *self.surface.borrow_mut(), self.density);
        if times > 1 && pixels.len() == width * height {
            let rows = pixels
                .chunks(width)
                .flat_map(|row| std::iter::repeat_n(row, times));
            pixels = rows
                .flatten()
                .flat_map(|&pixel| std::iter::repeat_n(pixel, times))
                .collect();
        }
        (surface.pixels, surface.size, self.shown) =
            (pixels, (width * times, height * times), (width, height));
        surface.show()
    }

    /// What has happened since the last call.
    pub fn poll(&mut self) -> Result<Vec<Event>> {
        let surface = &mut *self.surface.borrow_mut();
        match surface.is_due() {
            true => surface.show()?,
            false => surface.update(),
        }
        let scrolled = std::mem::take(&mut surface.scrolled);
        Ok(self.input.after_update(&mut surface.window, scrolled))
    }
}
