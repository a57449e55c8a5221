//! Methods, constructors and properties.

use crate::{fails, shown};
use whisper::{Context, Engine, Error, Object, Rest, Value};
use whisper_derive::{HostType, methods};

#[derive(HostType)]
#[whisper(methods)]
struct CargoShip {
    pub hull: i64,
    name: String,
    crew: Vec<String>,
}

#[methods]
impl CargoShip {
    pub const FULL: i64 = 10;

    /// A ship with no crew.
    pub fn new(ship_name: &str) -> Self {
        let (hull, name, crew) = (Self::FULL, ship_name.into(), Vec::new());
        Self { hull, name, crew }
    }

    pub fn from_text(text: &str) -> Result<CargoShip, std::num::ParseIntError> {
        let hull = text.parse()?;
        Ok(Self {
            hull,
            ..Self::new("")
        })
    }

    #[whisper(rename = "wreck")]
    pub fn broken() -> Self {
        Self {
            hull: 0,
            ..Self::new("")
        }
    }

    /// Damages the hull.
    /// Returns what is left.
    pub fn take_hit(&mut self, mut raw_damage: i64, armour: Option<i64>) -> i64 {
        raw_damage -= armour.unwrap_or(0);
        self.hull -= raw_damage;
        self.hull
    }

    pub fn ram(&mut self, other: &mut Self, (own, theirs): (i64, i64)) {
        self.hull -= own;
        other.hull -= theirs;
    }

    pub fn hire(&mut self, names: Rest<String>) -> &[String] {
        self.crew.extend(names.0);
        &self.crew
    }

    pub fn captain(&self) -> Option<&String> {
        self.crew.first()
    }

    #[whisper(rename = "afloat?")]
    pub fn is_afloat(&self) -> bool {
        self.private() > 0
    }

    pub fn inspect(ship: Object<Self>, visitor: Value, cx: &mut Context) -> Result<Value, Error> {
        cx.apply(&visitor, (ship,))
    }

    #[whisper(get)]
    pub fn get_name(&self) -> &str {
        &self.name
    }

    #[cfg(any())]
    #[whisper(set)]
    pub fn set_name(&mut self, name: Missing) {}

    #[cfg(any())]
    pub fn captain(&self) -> Missing {}

    #[whisper(skip)]
    pub fn skipped<T>(&self, value: T) -> T {
        value
    }

    fn private(&self) -> i64 {
        self.skipped(self.hull)
    }
}

fn with_ship() -> Engine {
    let mut engine = Engine::new();
    engine.register_type::<CargoShip>().unwrap();
    let text = r#"(define ship (make-cargo-ship "Tern"))"#;
    engine.eval::<()>(text).unwrap();
    engine
}

#[test]
fn public_functions_are_methods_and_constructors() {
    let mut engine = with_ship();
    for (text, expected) in [
        ("(ship (take-hit 3)) (ship (take-hit 3 2))", "(7 6)"),
        (
            "(let ((other (wreck))) (send ship ram other '(1 2)) (other hull)) (ship hull)",
            "(-2 5)",
        ),
        (
            r#"(ship (captain)) (ship (hire "a" "b")) (ship (captain))"#,
            "(nil (a b) a)",
        ),
        (
            r#"((cargo-ship-from-text "4") hull) ((wreck) (afloat?))"#,
            "(4 nil)",
        ),
        (
            "(ship (inspect (lambda (it) (it (take-hit 1))))) (ship name)",
            "(4 Tern)",
        ),
    ] {
        assert_eq!(shown(&mut engine, text), expected);
    }
    fails(
        &mut engine,
        r#"(cargo-ship-from-text "x")"#,
        "invalid digit",
    );
    fails(&mut engine, r#"(ship (set name "x"))"#, "read-only");
    fails(&mut engine, "(ship (skipped 1))", "skipped");
    fails(&mut engine, "(ship (private))", "private");
}

#[test]
fn doc_comments_and_parameter_names_are_help() {
    let mut engine = with_ship();
    let mut help = |name| engine.eval::<String>(&format!("(help {name})")).unwrap();
    assert_eq!(
        help("make-cargo-ship"),
        "(make-cargo-ship ship-name)\nA ship with no crew."
    );
    assert_eq!(
        help("(ship take-hit)"),
        "(take-hit raw-damage [armour])\nDamages the hull.\nReturns what is left."
    );
    assert_eq!(help("(ship inspect)").trim_end(), "(inspect visitor)");
    assert_eq!(help("(ship ram)").trim_end(), "(ram other argument-2)");
}

struct World(Vec<i64>);

#[derive(Clone, Copy, HostType)]
#[whisper(methods)]
struct Entity(usize);

#[methods]
impl Entity {
    pub fn new(cx: &mut Context<'_>, hp: i64) -> Result<Self, Error> {
        cx.with_data(|world: &mut World| {
            world.0.push(hp);
            Self(world.0.len() - 1)
        })
    }

    #[whisper(set)]
    pub fn set_hp(self, hp: i64, cx: &mut Context) -> Result<(), Error> {
        if hp < 0 {
            return Err(Error::new("health cannot be negative"));
        }
        cx.with_data(|world: &mut World| world.0[self.0] = hp)
    }

    #[whisper(get)]
    pub fn hp(self, cx: &mut whisper::Context) -> Result<i64, Error> {
        cx.with_data(|world: &mut World| world.0[self.0])
    }
}

#[test]
fn an_id_has_properties_that_live_in_the_world() {
    let (mut engine, mut world) = (Engine::new(), World(vec![1]));
    engine.register_type::<Entity>().unwrap();
    for text in ["(define orc (make-entity 9))", "(orc (set hp (- hp 2)))"] {
        let run = |engine: &mut Engine| engine.eval::<()>(text).unwrap();
        engine.lend_data(&mut world, run);
    }
    fails(&mut engine, "(orc (set hp -1))", "cannot be negative");
    assert_eq!(world.0, [1, 7]);
}
