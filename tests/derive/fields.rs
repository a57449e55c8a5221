//! Fields, variants and traits.

use crate::{fails, shown};
use std::cell::RefCell;
use std::rc::Rc;
use whisper::glam::Vec2;
use whisper::{Engine, HostType, Jit, Object};
use whisper_derive::HostType;

#[derive(Clone, Copy, Debug, Default, HostType, PartialEq, PartialOrd, Hash)]
#[whisper(display, ord, hash)]
struct Id(pub u8);

impl std::fmt::Display for Id {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "id {}", self.0)
    }
}

/// A large enemy.
///
///     Indented, with "quotes" and {braces}.
#[derive(Default, HostType)]
#[doc = concat!("From a ", "macro.")]
struct BigBoss {
    pub hp: i64,
    pub top_speed: f32,
    pub place: Vec2,
    pub r#type: String,
    #[whisper(rename = "alive?", readonly)]
    pub is_alive: bool,
    #[whisper(skip)]
    pub cache: std::cell::Cell<u8>,
    pub(crate) internal: u8,
    secret: u8,
    pub id: Id,
    #[whisper(view)]
    pub badge: Id,
    #[whisper(copy)]
    pub leader: Id,
    #[whisper(copy)]
    pub target: Option<Id>,
    #[whisper(copy)]
    pub minions: Vec<Id>,
    #[whisper(copy, readonly)]
    pub maker: Id,
    pub order: Order,
}

#[derive(Debug, Default, HostType, PartialEq)]
#[whisper(rename = "command", eq)]
enum Order {
    #[default]
    StandStill,
    Walk {
        to: Vec2,
        #[whisper(readonly)]
        pace: f64,
    },
    #[whisper(rename = "attack")]
    Hit(#[whisper(copy)] Id, u8),
    Wait(f64),
    #[whisper(skip)]
    Hidden(std::ops::Range<u8>),
}

fn with_boss(jit: Jit) -> (Engine, Object<BigBoss>) {
    let mut engine = Engine::builder().jit(jit).build();
    engine.set_global("boss", BigBoss::default()).unwrap();
    engine.register_fn("make-id", Id);
    let boss = engine.global("boss").unwrap();
    (engine, boss)
}

#[test]
fn public_fields_are_read_and_set_in_each_tier() {
    for jit in [Jit::Never, Jit::Always] {
        let (mut engine, boss) = with_boss(jit);
        let text = r#"(boss (set top-speed 0.5) (set type "ogre")
            (dotimes (i 4) (set hp (+ hp i)) (set place (+ place (* top-speed (point 1 2)))))
            (list hp alive? type))"#;
        assert_eq!(shown(&mut engine, text), "((6 nil ogre))");
        assert_eq!(boss.borrow().unwrap().place, Vec2::new(2.0, 4.0));
    }
}

#[test]
fn the_rest_is_out_of_reach() {
    let (mut engine, boss) = with_boss(Jit::Never);
    fails(&mut engine, "(boss (set hpp 5))", "did you mean `hp`?");
    fails(&mut engine, "(boss (set alive? t))", "read-only");
    fails(&mut engine, "(boss (set maker id))", "read-only");
    fails(&mut engine, "(boss (id (set field-0 256)))", "fits u8");
    for name in ["cache", "internal", "secret", "is-alive", "top_speed"] {
        fails(&mut engine, &format!("(boss {name})"), name);
    }
    let boss = boss.borrow().unwrap();
    assert_eq!((boss.cache.get(), boss.internal, boss.secret), (0, 0, 0));
}

#[test]
fn a_field_of_a_host_type_is_a_view_unless_it_is_a_copy() {
    let (mut engine, boss) = with_boss(Jit::Never);
    let text = "(boss (id (set field-0 1)) (badge (set field-0 2))
        (set leader id) (set target badge) (set minions (list id (make-id 3)))
        (leader (set field-0 9)) (id (set field-0 4)))";
    engine.eval::<()>(text).unwrap();
    boss.with(|boss| {
        assert_eq!([boss.id, boss.badge, boss.leader], [Id(4), Id(2), Id(1)]);
        assert_eq!(boss.target, Some(Id(2)));
        assert_eq!(boss.minions, [Id(1), Id(3)]);
    })
    .unwrap();
    assert_eq!(
        shown(&mut engine, "(boss (set target nil) target)"),
        "(nil)"
    );
    fails(&mut engine, "(boss (set leader 5))", "an id");
}

#[test]
fn names_and_help_come_from_the_source() {
    assert_eq!((BigBoss::NAME, Order::NAME), ("big-boss", "command"));
    let help = "A large enemy.\n\n    Indented, with \"quotes\" and {braces}.\nFrom a macro.";
    assert_eq!((BigBoss::HELP, Order::HELP), (help, ""));
}

#[test]
fn each_variant_has_its_own_fields() {
    let (mut engine, boss) = with_boss(Jit::Never);
    let (to, pace) = (Vec2::ZERO, 2.0);
    for (order, text, expected) in [
        (Order::StandStill, "1", "(stand-still 1)"),
        (
            Order::Walk { to, pace },
            "(set to (point pace 0)) (p-x to)",
            "(walk 2.0)",
        ),
        (
            Order::Hit(Id(1), 7),
            "(set field-0 (make-id field-1)) (field-0 field-0)",
            "(attack 7)",
        ),
        (
            Order::Wait(1.0),
            "(set field-0 (* 3 field-0)) field-0",
            "(wait 3.0)",
        ),
        (Order::Hidden(0..1), "1", "(hidden 1)"),
    ] {
        boss.borrow_mut().unwrap().order = order;
        let text = format!("(subtype-of (boss order)) (boss (order {text}))");
        assert_eq!(shown(&mut engine, &text), expected);
    }
    fails(&mut engine, "(boss (order field-0))", "field-0");
}

#[test]
fn a_field_of_a_variant_that_has_gone_is_an_error() {
    let (mut engine, order) = (Engine::new(), Rc::new(RefCell::new(Order::Wait(1.0))));
    engine.set_global("order", Rc::clone(&order)).unwrap();
    order.replace(Order::StandStill);
    fails(&mut engine, "(order field-0)", "changed to `stand-still`");
    fails(
        &mut engine,
        "(order (set field-0 2))",
        "changed to `stand-still`",
    );
    assert_eq!(*order.borrow(), Order::StandStill);
}

#[test]
fn options_expose_the_types_traits() {
    let (mut engine, _) = with_boss(Jit::Never);
    engine.register_fn("wait", Order::Wait);
    let text = "(string (make-id 1)) (< (make-id 1) (make-id 2)) (equal? (wait 1) (wait 1)) (equal? (wait 1) (wait 2))
        (let ((names (make-table))) (table-set! names (make-id 1) 'one) (table-ref names (make-id 1)))";
    assert_eq!(shown(&mut engine, text), "(id 1 t t nil one)");
}

#[test]
fn unusual_types_derive() {
    #[derive(HostType)]
    struct Marker;
    macro_rules! wrapper {
        ($name:ident, $field:ident: $type:ty) => {
            #[derive(HostType)]
            struct $name {
                pub $field: $type,
                #[cfg(any())]
                pub absent: Missing,
            }
        };
    }
    wrapper!(Wrapper, members: Vec<u8>);
    let mut engine = Engine::new();
    engine.set_global("marker", Marker).unwrap();
    engine
        .set_global("w", Wrapper { members: vec![1] })
        .unwrap();
    assert_eq!(
        shown(&mut engine, "(subtype-of marker) (w members)"),
        "(marker (1))"
    );
}

#[test]
fn check_finds_a_write_that_only_reaches_a_copy() {
    #[derive(Clone, HostType)]
    struct Stats {
        pub damage: i64,
    }
    #[derive(HostType)]
    #[whisper(methods)]
    struct Tower {
        #[whisper(copy)]
        pub stats: Stats,
        pub own: Stats,
    }
    #[whisper_derive::methods]
    impl Tower {
        pub fn bind(&self, key: i64) -> i64 {
            key
        }
    }
    let (mut engine, stats) = (whisper::Engine::new(), Stats { damage: 1 });
    let own = stats.clone();
    engine.set_global("tower", Tower { stats, own }).unwrap();
    for (text, is_lost) in [
        ("(tower (stats (set damage 9)))", true),
        ("((tower stats) (set damage 9))", true),
        ("(set-in (tower stats) damage 9)", true),
        ("(tower (own (set damage 9)) (bind 2))", false),
        (
            "(let ((s (tower stats))) (s (set damage 9)) (set-in tower stats s))",
            false,
        ),
    ] {
        let found = engine.check(&Default::default(), "", text).unwrap();
        let found: Vec<_> = found.iter().map(|each| each.error.message()).collect();
        let warning = "this changes a copy of `stats`, and leaves the field as it was";
        assert_eq!(found, [warning].repeat(is_lost.into()), "{text}");
    }
}
