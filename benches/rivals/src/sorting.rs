//! Sorts host objects through an overloaded `<`, and returns a checksum of their order.

use crate::Outcome;
use mlua::{MetaMethod, UserData, UserDataFields, UserDataMethods, UserDataRef};
use whisper::{HostType, Members};

const COUNT: i64 = 200_000;

#[derive(PartialEq, PartialOrd)]
struct Rank(i64);

impl HostType for Rank {
    const NAME: &'static str = "rank";

    fn members(&self, members: &mut Members<Self>) {
        members.ordered().field("n", |rank| rank.0);
    }
}

impl UserData for Rank {
    fn add_fields<F: UserDataFields<Self>>(fields: &mut F) {
        fields.add_field_method_get("n", |_, rank| Ok(rank.0));
    }

    fn add_methods<M: UserDataMethods<Self>>(methods: &mut M) {
        methods.add_meta_method(MetaMethod::Lt, |_, a, b: UserDataRef<Self>| Ok(a.0 < b.0));
    }
}

fn ranks() -> Vec<Rank> {
    (0..COUNT).map(|n| Rank(n * n % 1_000_003)).collect()
}

pub fn with_whisper() -> Outcome<i64> {
    let mut engine = whisper::Engine::new();
    engine.set_global("ranks", ranks())?;
    Ok(engine.eval(
        "(let ((sum 0))
           (dolist (rank (sort ranks <)) (set sum (modulo (+ (* sum 31) (rank n)) 1000003)))
           sum)",
    )?)
}

pub fn with_mlua() -> Outcome<i64> {
    let lua = mlua::Lua::new();
    lua.globals().set("ranks", ranks())?;
    let program = "table.sort(ranks)
        local sum = 0
        for _, rank in ipairs(ranks) do sum = (sum * 31 + rank.n) % 1000003 end
        return sum";
    Ok(lua.load(program).eval()?)
}
