//! One engine, and the answers to requests about it.

use crate::examples::EXAMPLES;
use crate::host::Stream;
use crate::protocol::{DRIVER, Device, Input, Reply, Request};
use std::io::Cursor;
use std::time::Duration;
use whisper::console::{Extent, first_form, pretty};
use whisper::{
    Action, Bytes, Engine, Error, ErrorKind, Event, FromWhisper, IntoArguments, Location,
    Modifiers, Value,
};

/// A machine that runs freely is given steps for about this many seconds at a time.
const MOMENT: f64 = 0.03;

pub struct Session {
    engine: Engine,
    /// The realm of `driver.wsp`, once it has been needed.
    driver: Option<Value>,
    input: String,
    /// The steps that took the machine about a moment.
    pace: u64,
}

impl Session {
    pub fn new(is_shared: bool, input: &str) -> Self {
        let (seconds, megabytes) = if is_shared { (10, 128) } else { (3600, 400) };
        let engine = Engine::builder()
            .timeout(Duration::from_secs(seconds))
            .max_memory(megabytes << 20)
            .allow_write("/")
            .input(Cursor::new(input.to_owned()))
            .output(Stream { is_error: false })
            .error_output(Stream { is_error: true })
            .build();
        Self {
            engine,
            driver: None,
            input: input.to_owned(),
            pace: 64,
        }
    }

    fn drive<T: FromWhisper>(
        &mut self,
        name: &str,
        arguments: impl IntoArguments,
    ) -> Result<T, Error> {
        let driver = match self.driver.take() {
            Some(driver) => driver,
            None => {
                let realm = self.engine.make_realm();
                self.engine
                    .eval_entry::<()>(&realm, DRIVER, include_str!("driver.wsp"))?;
                realm
            }
        };
        let procedure = self.engine.get(self.driver.insert(driver), name)?;
        self.engine.apply(&procedure, arguments)
    }

    pub fn answer(&mut self, request: Request, bytes: &[u8]) -> Result<Reply, Error> {
        let nothing = Reply::default();
        match request {
            Request::Examples => Ok(Reply {
                examples: EXAMPLES,
                ..nothing
            }),
            Request::Reset { is_shared, input } => {
                *self = Self::new(is_shared, &input);
                for (name, text) in EXAMPLES {
                    self.drive::<()>("save", (format!("/{name}"), *text))?;
                }
                // The page shows the scene by itself.
                self.engine
                    .eval("(defun show options nil)")
                    .map(|()| nothing)
            }
            Request::Save { path } => self
                .drive("save", (path, Bytes(bytes.to_vec())))
                .map(|()| nothing),
            Request::Start { path } if path.ends_with(".wsp") => {
                match self.engine.eval_file::<()>(path) {
                    Err(error) if error.kind() != ErrorKind::Exit(0) => Err(error),
                    _ => self.after_script(nothing),
                }
            }
            Request::Start { path } => {
                self.drive::<()>("start", (path, self.input.clone()))?;
                self.state(false)
            }
            Request::Advance { steps } => {
                let is_over = match steps {
                    Some(steps) => self.drive("advance", (steps,))?,
                    None => self.advance_for_a_moment()?,
                };
                self.state(is_over)
            }
            Request::IsWhole { text } => Ok(Reply {
                is_unfinished: is_unfinished(&text),
                ..nothing
            }),
            Request::Entry { text } => {
                let value: Value = self.engine.eval_entry(&Value::default(), "<repl>", &text)?;
                self.after_script(Reply {
                    text: Some(pretty(&value)),
                    ..nothing
                })
            }
            Request::Drawing {
                origin,
                size,
                passes,
            } => {
                let mut pixels = self
                    .drive::<String>("drawing", (origin, size, passes))?
                    .into_bytes();
                pixels.retain(|&pixel| pixel != b'\n');
                Ok(Reply::of_bytes(pixels))
            }
            Request::Witness => self
                .drive("witness", ())
                .map(|Bytes(png)| Reply::of_bytes(png)),
            Request::Encode { path } => self
                .drive("encode", (path,))
                .map(|Bytes(png)| Reply::of_bytes(png)),
            Request::Decode { path } => Ok(Reply {
                text: self.drive("decode", (path,))?,
                ..nothing
            }),
            Request::Scene {
                events,
                seconds,
                size,
            } => {
                self.drive::<()>("frame", (seconds,))?;
                for input in events {
                    self.engine.send_event(event(input))?;
                }
                let pixels = self.engine.render_scene(size.0, size.1)?;
                Ok(Reply::of_bytes(
                    pixels
                        .iter()
                        .flat_map(|rgb| (rgb << 8 | 0xFF).to_be_bytes())
                        .collect(),
                ))
            }
        }
    }

    fn after_script(&mut self, reply: Reply) -> Result<Reply, Error> {
        Ok(Reply {
            has_scene: self.drive("scene?", ())?,
            ..reply
        })
    }

    fn state(&mut self, is_over: bool) -> Result<Reply, Error> {
        let heading: String = self.drive("heading", ())?;
        let machine: Value = self.drive("running-machine", ())?;
        let debugger = self.engine.debug_guest(&machine)?;
        Ok(Reply {
            text: Some(format!("{heading}\n{}", debugger.state())),
            line: debugger.position().location.as_ref().map(Location::line),
            is_over,
            ..Reply::default()
        })
    }

    fn advance_for_a_moment(&mut self) -> Result<bool, Error> {
        let start = crate::host::now();
        let is_over = self.drive("advance", (self.pace,))?;
        let seconds = (crate::host::now() - start) / 1e3;
        self.pace = (self.pace as f64 * (MOMENT / seconds).clamp(0.1, 8.0)).clamp(1.0, 1e18) as u64;
        Ok(is_over)
    }
}

fn is_unfinished(mut text: &str) -> bool {
    while let Extent::Complete(end) = first_form(text) {
        text = &text[end..];
    }
    matches!(first_form(text), Extent::Unfinished)
}

fn event(input: Input) -> Event {
    match input {
        Input::Pointer { x, y } => Event::Pointer(x, y),
        Input::Button {
            device,
            is_down,
            shift,
            ctrl,
            alt,
        } => {
            let device = match device {
                Device::Left => whisper::Device::LeftMouse,
                Device::Middle => whisper::Device::MiddleMouse,
                Device::Right => whisper::Device::RightMouse,
                Device::WheelUp => whisper::Device::WheelUp,
                Device::WheelDown => whisper::Device::WheelDown,
                Device::Key(key) => whisper::Device::Key(key),
            };
            Event::Button(
                device,
                Modifiers { shift, ctrl, alt },
                if is_down { Action::Down } else { Action::Up },
            )
        }
    }
}
