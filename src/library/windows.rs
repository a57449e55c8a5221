//! Opens windows, and keeps them going: to the end in a script, and between prompts in the REPL.

use super::shapes::picture::size_option;
use crate::guest::whothm::Whothm;
use crate::host::Object;
use crate::host::guest::Guest;
use crate::host::guest::machine_of;
use crate::host::primitive::primitives;
use crate::sandbox::Access;
use crate::scene::world::{Trigger, World, world};
use crate::scene::{events, motion, picture};
use crate::shape::event::{Action, Device, Event};
use crate::source::{ErrorKind, Result};
use crate::value::{Val, Value};
use crate::vm::{Context, Transfer, Vm};
use crate::window::{Screen, Viewer};
use std::cell::{Cell, RefCell};
use std::path::Path;
use std::rc::Rc;
use std::time::{Duration, Instant};

const OPTIONS: [&str; 1] = [":size"];

/// The time between looks at the windows: while things are happening, and once they have stopped.
const BRISK: Duration = Duration::from_millis(8);
const DROWSY: Duration = Duration::from_millis(30);
const DOZE_AFTER: Duration = Duration::from_secs(1);
const FRAME: Duration = Duration::from_millis(16);
/// The scene's time does not leap after a hold-up, which would throw a linkage off its branch.
const LONGEST_FRAME: Duration = Duration::from_millis(50);

/// Told before the scene's window opens and after it has closed, so that a signal can wait for it.
pub(crate) static ON_SCENE_WINDOW: std::sync::OnceLock<fn(Option<crate::InterruptHandle>)> =
    std::sync::OnceLock::new();

struct Window {
    screen: Screen,
    /// `None` for the scene.
    viewer: Option<Viewer>,
    /// When the scene's last frame ran, if it is moving by itself.
    last_frame: Option<Instant>,
    /// A form that is running may have the scene drawn again after this.
    repaint_at: Instant,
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

impl Windows {
    fn set_scene_shown(&self, is_shown: bool, vm: &Vm) {
        self.scene_is_shown.set(is_shown);
        let interrupt = is_shown.then(|| vm.heap.meter.interrupt.clone());
        if let Some(tell) = ON_SCENE_WINDOW.get() {
            tell(interrupt);
        }
    }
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
        let is_changed = match &mut self.viewer {
            Some(viewer) => {
                if let Some(error) = viewer.advance(size, &mut cx.vm().heap.meter)? {
                    cx.vm()
                        .services
                        .print_error(format!("{}\n", error.report()).as_bytes())?;
                }
                viewer.changed
            }
            None => {
                self.move_scene(cx)?;
                world(cx.vm()).changed.get() || self.screen.was_resized()
            }
        };
        if is_changed || !events.is_empty() {
            windows.last_activity.set(Some(Instant::now()));
        }
        if is_changed {
            self.paint(cx, size)?;
        }
        cx.vm().services.flush().map(|()| self.screen.is_open())
    }

    /// Runs a frame if one is due, and takes an unfinished drag further.
    fn move_scene(&mut self, cx: &mut Context) -> Result<()> {
        let world = world(cx.vm());
        self.last_frame = world
            .motion
            .is_running()
            .then(|| self.last_frame.unwrap_or_else(Instant::now));
        if let Some(gap) = self
            .last_frame
            .map(|last| last.elapsed())
            .filter(|&gap| gap >= FRAME)
        {
            self.last_frame = Some(Instant::now());
            let outcome = motion::advance(cx, gap.min(LONGEST_FRAME).as_secs_f64());
            outcome.or_else(|error| events::report(cx.vm(), error))?;
        }
        if world.scene.borrow().is_under_way() {
            world.changed.set(true);
            let until = Instant::now() + motion::FRAME_WORK;
            world
                .scene
                .borrow_mut()
                .go_on(Some(until), &mut cx.vm().heap.meter)?;
            if !world.scene.borrow().is_under_way() {
                cx.builtin("%note-rest")
                    .and_then(|note| cx.invoke(&note, &[]))?;
            }
        }
        match world.changed.get() {
            true => motion::solve(cx.vm()).map(drop),
            false => Ok(()),
        }
    }

    fn paint(&mut self, cx: &mut Context, size: (usize, usize)) -> Result<()> {
        let start = Instant::now();
        let pixels = match &mut self.viewer {
            Some(viewer) => viewer.draw(&cx.vm().heap.meter),
            None => picture::live_pixels(cx, size, self.screen.density),
        };
        let shown = pixels.and_then(|pixels| self.screen.present(pixels, size));
        self.repaint_at = Instant::now() + FRAME.max(3 * start.elapsed());
        shown
    }

    /// The scene's closing handler runs even after a limit or Ctrl-C, so that no edit is lost.
    fn close(self, cx: &mut Context, windows: &Windows, run_is_over: bool) -> Result<()> {
        if self.viewer.is_some() {
            return Ok(());
        }
        let run_handler = |cx: &mut Context, is_over: bool| {
            if is_over {
                cx.vm().heap.meter.interrupt.clear();
                cx.vm().heap.meter.start();
            }
            events::dispatch(cx, Trigger::Close, 0, Action::Down).map(drop)
        };
        windows.scene_is_shown.set(false);
        // A terminal that hangs up interrupts twice: by a signal, and by the end of its input.
        let outcome = run_handler(cx, run_is_over).or_else(|error| match error.kind() {
            ErrorKind::Interrupted if cx.vm().heap.meter.interrupt.is_final() => {
                run_handler(cx, true)
            }
            _ => Err(error),
        });
        windows.set_scene_shown(windows.scene_is_shown.get(), cx.vm());
        outcome
    }
}

/// While a form is running nobody looks after the windows. So a primitive that moves the scene or
/// waits asks this first, and returns what it gives, which draws the scene and calls it again.
pub(crate) fn repaint_first<'h>(
    vm: &mut Vm<'h>,
    name: &'static str,
    arguments: &[Val<'h>],
) -> Option<Val<'h>> {
    let windows = vm.services.existing::<Windows>()?;
    let is_due = |window: &Window| window.viewer.is_none() && Instant::now() >= window.repaint_at;
    (windows.open.borrow().iter().any(is_due) && world(vm).canvas.borrow().is_none())
        .then_some(())?;
    let [repaint, own] = ["%repaint", name].map(|name| vm.heap.intern_static(name).builtin.get());
    Some(vm.transfer(Transfer::Call(repaint, [&[own], arguments].concat())))
}

fn repaint(cx: &mut Context) -> Result<()> {
    let windows = cx.vm().services.state::<Windows>();
    let scene = windows
        .open
        .borrow_mut()
        .extract_if(.., |window| window.viewer.is_none())
        .next();
    let Some(mut window) = scene else {
        return Ok(());
    };
    let painted = window.paint(cx, window.screen.size());
    windows.open.borrow_mut().push(window);
    touch(cx.vm());
    painted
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
    let world = vm
        .services
        .existing::<World>()
        .filter(|_| windows.scene_is_shown.get());
    Some(match windows.last_activity.get() {
        _ if is_busy
            || world
                .as_ref()
                .is_some_and(|world| world.scene.borrow().is_under_way()) =>
        {
            Duration::ZERO
        }
        _ if world.is_some_and(|world| world.motion.is_running()) => BRISK / 4,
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
    Access::require(cx.vm().services.own.access.window, "open a window")?;
    let screen = Screen::open(title, size, instead)?;
    let window = Window {
        screen,
        viewer,
        last_frame: None,
        repaint_at: Instant::now(),
    };
    windows.open.borrow_mut().push(window);
    if is_scene {
        windows.set_scene_shown(true, cx.vm());
    }
    cx.vm().heap.meter.heartbeat = Some(crate::window::keep_alive);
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
        Rc::clone(&cx.vm().services.own.access),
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
    "%repaint" (cx: Context, procedure: Value, arguments: Vec<Value>) => {
        repaint(cx)?;
        let vm = cx.vm();
        let call = Transfer::Call(vm.heap.get(&procedure), arguments.iter().map(|argument| vm.heap.get(argument)).collect());
        Ok::<Val<'static>, crate::Error>(vm.transfer(call))?
    };
    #[declare(keywords(&OPTIONS))]
    "%open-window" (cx: Context, options: Vec<Value>) => {
        let vm = cx.vm();
        let [size] = super::held_options(&options, OPTIONS, vm)?;
        let size = size_option(vm, size)?.unwrap_or(world(vm).view.get().size);
        open(cx, "Whisper", size, "`render`", None)
    };
}
