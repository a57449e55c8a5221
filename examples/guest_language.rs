//! Adds a guest language. In Tally, `,` reads a byte, `+` and `-` change it, `.` prints it, and the
//! program starts again until its input ends.

use whisper::{Engine, Error, Field, Input, Launch, Machine, Status, Turn};

#[derive(Clone)]
struct Tally {
    code: Vec<u8>,
    next: usize,
    byte: u8,
}

impl Tally {
    fn start(launch: &mut Launch) -> Result<Self, Error> {
        match launch.text().find(|c| !",+-.".contains(c)) {
            Some(at) => Err(launch.error_at(at..at + 1, "expected one of `,+-.`")),
            None => Ok(Self {
                code: launch.text().into(),
                next: 0,
                byte: 0,
            }),
        }
    }
}

impl Machine for Tally {
    fn run(&mut self, turn: &mut Turn) -> Result<Status, Error> {
        while let Some(&command) = self.code.get(self.next) {
            match (command, turn.peek()) {
                (b',', Input::Pending) => return Ok(Status::Waiting),
                (b',', Input::End) => break,
                _ if !turn.step() => return Ok(Status::Running),
                (b',', Input::Byte(byte)) => (self.byte, _) = (byte, turn.read()),
                (b'+', _) => self.byte = self.byte.wrapping_add(1),
                (b'-', _) => self.byte = self.byte.wrapping_sub(1),
                _ => turn.write(&[self.byte]),
            }
            self.next = (self.next + 1) % self.code.len();
        }
        Ok(Status::Halted)
    }

    fn duplicate(&self) -> Box<dyn Machine> {
        Box::new(self.clone())
    }

    fn memory(&self) -> usize {
        self.code.len()
    }

    fn field_names(&self) -> &'static [&'static str] {
        &["byte"]
    }

    fn field(&self, _: &str) -> Field {
        i64::from(self.byte).into()
    }
}

fn main() -> Result<(), Error> {
    let mut engine = Engine::new();
    engine.register_language("tally", &["tally"], Tally::start);
    engine.eval(
        r#"(set shift (tally ",+."))
           (print (pipe "" (whenever "1 put(\"HAL\");") shift))
           (print (shift language) "took" (shift steps) "steps, and holds" (shift byte))"#,
    )
}
