//! Opens windows, and keeps them going: to the end in a script, and between prompts in the REPL.

use super::shapes::picture::size_option;
use crate::guest::whothm::Whothm;
use crate::host::Object;
use crate::host::guest::Guest;
use crate::host::guest::machine_of;
use crate::host::primitive::primitives;
use crate::sandbox::Access;
use crate::scene::world::{Trigger, World, world};
use crate::scene::{events, picture};
use crate::shape::event::{Action, Device, Event};
use crate::source::{ErrorKind, Result};
use crate::value::Value;
use crate::vm::{Context, Vm};
use crate::window::{Screen, Viewer};
use std::cell::{Cell, RefCell};
use std::path::Path;
use std::rc::Rc;
use std::time::{Duration, Instant};

/// The time between looks at the windows: while things are happening, and once they have stopped.
const BRISK: Duration = Duration::from_millis(8);
const DROWSY: Duration = Duration::from_millis(30);
const DOZE_AFTER: Duration = Duration::from_secs(1);

struct Window {
    screen: Screen,
    /// `None` for the scene.
    viewer: Option<Viewer>,
}

#[derive(Default)]
struct Windows {
    /// The one that is being looked after is out of this list meanwhile.
    open: RefCell<Vec<Window>>,
    scene_is_shown: Cell<bool>,
    /// Somebody else calls `pump`, so opening a window returns at once.
    pumped: Cell<bool>,
    last_activity: Cell<Option<Instant>>,
}

impl Window {
    /// Handles what has happened and draws what has changed. False once it should close.
    fn tend(&mut self, cx: &mut Context, windows: &Windows) -> Result<bool> {
        let (events, size) = (self.screen.poll()?, self.screen.size());
        for &event in &events {
            match (event, &mut self.viewer) {
                (Event::Button(Device::Key('\x1B'), _, Action::Down), _) => return Ok(false),
                (_, Some(viewer)) => viewer.handle(event, &cx.vm().heap.meter),
                (_, None) => events::feed(cx, event)?,
            }
        }
        let pixels = match &mut self.viewer {
            Some(viewer) => {
                if let Some(error) = viewer.advance(size, &mut cx.vm().heap.meter)? {
                    cx.vm()
                        .services
                        .print_error(format!("{}\n", error.report()).as_bytes())?;
                }
                viewer.changed.then(|| viewer.draw(&cx.vm().heap.meter))
            }
            None => (world(cx.vm()).changed.get() || self.screen.was_resized())
                .then(|| picture::live_pixels(cx, size)),
        };
        if pixels.is_some() || !events.is_empty() {
            windows.last_activity.set(Some(Instant::now()));
        }
        if let Some(pixels) = pixels {
            self.screen.present(pixels?, size);
        }
        cx.vm().services.flush().map(|()| self.screen.is_open())
    }

    /// The scene's closing handler runs even after a limit or Ctrl-C, so that no edit is lost.
    fn close(self, cx: &mut Context, windows: &Windows, run_is_over: bool) -> Result<()> {
        if self.viewer.is_some() {
            return Ok(());
        }
        windows.scene_is_shown.set(false);
        if run_is_over {
            cx.vm().heap.meter.interrupt.clear();
            cx.vm().heap.meter.start();
        }
        events::dispatch(cx, Trigger::Close, 0, Action::Down).map(drop)
    }
}

/// Looks after every window once.
pub(crate) fn pump(cx: &mut Context) -> Result<()> {
    let windows = cx.vm().services.state::<Windows>();
    let count = windows.open.borrow().len();
    let was_live = std::mem::replace(&mut cx.vm().services.window_is_live, true);
    let outcome = (0..count).try_for_each(|_| {
        let Some(mut window) = windows.open.borrow_mut().pop() else {
            return Ok(());
        };
        let stays = window.tend(cx, &windows);
        match stays.as_ref().map_err(crate::Error::kind) {
            Ok(false) | Err(ErrorKind::Io) => window.close(cx, &windows, false)?,
            _ => windows.open.borrow_mut().insert(0, window),
        }
        stays.map(drop)
    });
    cx.vm().services.window_is_live = was_live;
    outcome
}

/// How long to wait before the next `pump`. `None` if no window is open.
pub(crate) fn pace(vm: &Vm) -> Option<Duration> {
    let windows = vm
        .services
        .existing::<Windows>()
        .filter(|windows| !windows.open.borrow().is_empty())?;
    let is_busy = windows
        .open
        .borrow()
        .iter()
        .any(|window| window.viewer.as_ref().is_some_and(Viewer::is_busy));
    Some(match windows.last_activity.get() {
        _ if is_busy => Duration::ZERO,
        Some(last) if last.elapsed() > DOZE_AFTER => DROWSY,
        _ => BRISK,
    })
}

/// For when the run is ending anyway.
pub(crate) fn close_all(cx: &mut Context) -> Result<()> {
    let windows = cx.vm().services.state::<Windows>();
    windows
        .open
        .take()
        .into_iter()
        .try_for_each(|window| window.close(cx, &windows, true))
}

/// From now on the caller pumps the windows.
pub(crate) fn stay_live(vm: &mut Vm) {
    vm.services.state::<Windows>().pumped.set(true);
}

/// Has the scene drawn again, since a script may have changed anything that it shows.
pub(crate) fn touch(vm: &Vm) {
    if let Some(world) = vm.services.existing::<World>() {
        world.changed.set(true);
    }
}

fn open(
    cx: &mut Context,
    title: &str,
    size: (usize, usize),
    instead: &str,
    viewer: Option<Viewer>,
) -> Result<()> {
    let (windows, is_scene) = (cx.vm().services.state::<Windows>(), viewer.is_none());
    if is_scene && windows.scene_is_shown.get() {
        return Ok(());
    }
    Access::require(cx.vm().services.access.window, "open a window")?;
    let screen = Screen::open(title, size, instead)?;
    windows.open.borrow_mut().push(Window { screen, viewer });
    windows
        .scene_is_shown
        .set(is_scene || windows.scene_is_shown.get());
    touch(cx.vm());
    if windows.pumped.get() || cx.vm().services.window_is_live {
        return Ok(());
    }
    while let Some(wait) = pace(cx.vm()) {
        std::thread::sleep(wait);
        if let Err(error) = cx.vm().heap.meter.check().and_then(|()| pump(cx)) {
            return close_all(cx).and(Err(error.called_from(Vec::new())));
        }
    }
    Ok(())
}

/// With a file, the viewer reloads it when it changes. It pauses by itself at `last_pass`.
pub(crate) fn watch_whothm(
    cx: &mut Context,
    machine: &Whothm,
    file: Option<&Path>,
    last_pass: Option<u64>,
) -> Result<()> {
    let viewer = Viewer::new(
        machine,
        file,
        last_pass,
        Rc::clone(&cx.vm().services.access),
    );
    let title = file
        .and_then(Path::file_name)
        .map_or("Whothm".into(), |name| {
            format!("{} - Whothm", name.display())
        });
    open(
        cx,
        &title,
        Viewer::SIZE,
        "`-o FILE.png` or `whothm-save`",
        Some(viewer),
    )
}

primitives! {
    /// Opens a window on a copy of a Whothm machine, to watch it grow. In a script it returns when the window closes. In the REPL it returns at once.
    "whothm-show" (cx: Context, machine: Object<Guest>) => {
        let copy = machine_of::<Whothm>(machine.cell(), "whothm")?.clone();
        watch_whothm(cx, &copy, None, None)
    };
    "%open-window" (cx: Context, options: Vec<Value>) => {
        let vm = cx.vm();
        let [size] = super::held_options(&options, [":size"], vm)?;
        let size = size_option(vm, size)?.unwrap_or(world(vm).view.get().size);
        open(cx, "Whisper", size, "`render`", None)
    };
}
