//! Times whole frames of the shape editor: the pointer's event, the solve and the picture. It uses only
//! what every release has, so that the suite can build it against an old one too.

use std::error::Error;
use std::time::Instant;
use whisper::glam::DVec2;
use whisper::{Action, Device, Engine, Event, Modifiers};

const SCENES: &str = include_str!("scenes.wsp");
const SIZE: (usize, usize) = (800, 600);
const FRAMES: usize = 21;

/// The seconds for a frame of a slow drag, as a median, and for three long drags.
pub fn measure(scene: &str, has_long_drags: bool) -> Result<[f64; 2], Box<dyn Error>> {
    let mut engine = Engine::new();
    engine.eval::<()>(SCENES)?;
    let start: DVec2 = engine.eval(&format!(
        "(set tip {scene}) (assert (solve)) (start-editor) (where tip)"
    ))?;
    let pointer = |place: DVec2| Event::Pointer(400.0 + 300.0 * place.x, 300.0 - 300.0 * place.y);
    let button = |action| Event::Button(Device::LeftMouse, Modifiers::default(), action);
    engine.render_scene(SIZE.0, SIZE.1)?;
    engine.send_event(pointer(start))?;
    engine.send_event(button(Action::Down))?;
    // Otherwise the tip would jump to each joint that it passed.
    engine.eval::<()>("(bind-in editor gesture (cons follow list))")?;
    let mut times = Vec::new();
    for frame in 1..=FRAMES {
        let clock = Instant::now();
        engine.send_event(pointer(start - DVec2::new(0.002, 0.005) * frame as f64))?;
        engine.render_scene(SIZE.0, SIZE.1)?;
        times.push(clock.elapsed().as_secs_f64());
    }
    engine.send_event(button(Action::Up))?;
    times.sort_by(f64::total_cmp);
    let clock = Instant::now();
    for [x, y] in [[0.9, 0.0], [0.3, 0.95], [0.0, -0.2]]
        .into_iter()
        .filter(|_| has_long_drags)
    {
        engine.call::<()>("long-drag", (x, y))?;
    }
    let long = clock.elapsed().as_secs_f64();
    engine.call::<()>("check-rods", ())?;
    Ok([times[FRAMES / 2], long])
}

#[allow(dead_code, reason = "the suite calls `measure` itself")]
fn main() -> Result<(), Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1);
    let scene = arguments.next().ok_or("name a scene")?;
    let [frame, long] = measure(&scene, arguments.next().is_some_and(|word| word == "true"))?;
    println!("{frame} {long}");
    Ok(())
}
