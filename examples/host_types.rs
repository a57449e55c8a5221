//! Hands scripts a Rust type with fields and methods. It holds a script's closure, too.

use whisper::glam::Vec2;
use whisper::{Context, Engine, Error, HostType, Members, Object, Tracer, Value};

struct Ship {
    position: Vec2,
    hull: i64,
    on_sunk: Value,
}

impl HostType for Ship {
    const NAME: &'static str = "ship";

    fn members(&self, members: &mut Members<Self>) {
        members.field("position", |ship| ship.position);
        members.field_mut("hull", |ship| ship.hull, |ship, hull| ship.hull = hull);
        members.field_mut(
            "on-sunk",
            |ship| ship.on_sunk.clone(),
            |ship, handler| ship.on_sunk = handler,
        );
        members.method("sail", |ship: &mut Ship, by: Vec2| ship.position += by);
        members.method("hit", hit);
    }

    // The handler usually refers to its ship. Reporting it lets that cycle be collected.
    fn trace(&self, tracer: &mut Tracer) {
        tracer.visit(&self.on_sunk);
    }
}

/// It takes an `Object`, so that the ship is not borrowed while the handler looks at it.
fn hit(cx: &mut Context, ship: Object<Ship>, damage: i64) -> Result<(), Error> {
    ship.borrow_mut()?.hull -= damage;
    let (hull, handler) = ship
        .borrow()
        .map(|ship| (ship.hull, ship.on_sunk.clone()))?;
    if hull <= 0 && !handler.is_nil() {
        cx.apply(&handler, ())
    } else {
        Ok(())
    }
}

fn main() -> Result<(), Error> {
    let mut engine = Engine::new();
    engine.register_fn("launch", |hull: i64| Ship {
        position: Vec2::ZERO,
        hull,
        on_sunk: Value::default(),
    });
    let ship: Object<Ship> = engine.eval(
        r#"(let ((ship (launch 10)))
             (ship (set on-sunk (lambda () (print "sunk at" position)))
                   (sail (point 3 4))
                   (hit 12))
             ship)"#,
    )?;
    println!("Rust sees a hull of {}", ship.borrow()?.hull);
    Ok(())
}
