//! A script works on a value that the host keeps, with a host type that has operators.

use std::fmt;
use whisper::{Engine, Error, HostType, Members, Module, Operator};

#[derive(Clone, Copy, PartialEq, PartialOrd)]
struct Grams(i64);

impl fmt::Display for Grams {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} g", self.0)
    }
}

impl HostType for Grams {
    const NAME: &'static str = "weight";

    fn members(&self, members: &mut Members<Self>) {
        members.ordered().displayed();
        members.operator(Operator::Add, |a: &Grams, b: &Grams| Grams(a.0 + b.0));
    }

    fn constructors(functions: Module) -> Module {
        functions.function("grams", &["amount"], "A weight.", Grams)
    }
}

struct Parcel {
    items: Vec<Grams>,
}

impl HostType for Parcel {
    const NAME: &'static str = "parcel";

    fn members(&self, members: &mut Members<Self>) {
        members.method("add", |parcel: &mut Parcel, item: &Grams| {
            parcel.items.push(*item)
        });
        members.operator(Operator::Items, |parcel: &Parcel| parcel.items.clone());
    }
}

const PACK: &str = "
(defun pack (parcel)
  (let ((total (grams 0)))
    (dolist (item parcel) (set total (+ total item)))
    (when (> total (grams 500)) (send parcel add (grams 40)))
    total))";

fn main() -> Result<(), Error> {
    let mut engine = Engine::new();
    engine.register_type::<Grams>()?.eval::<()>(PACK)?;

    let mut parcel = Parcel {
        items: vec![Grams(450), Grams(120)],
    };
    let total: whisper::Value =
        engine.lend(&mut parcel, |engine, parcel| engine.call("pack", (parcel,)))?;
    println!(
        "{total} needs padding, which makes {} items",
        parcel.items.len()
    );
    Ok(())
}
