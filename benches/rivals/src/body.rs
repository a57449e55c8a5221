//! The host types of the `members` and `game` benchmarks, bound for Whisper and for mlua.

use mlua::{UserData, UserDataFields, UserDataMethods};
use whisper::{Data, HostType, Members};

#[derive(Clone, Copy)]
pub struct Body {
    pub x: f64,
    pub y: f64,
    pub dx: f64,
    pub dy: f64,
    pub hp: i32,
}

impl Body {
    pub fn numbered(index: usize) -> Self {
        let part = |period: usize| (index % period) as f64;
        Self {
            x: part(97),
            y: part(89),
            dx: part(13) - 6.0,
            dy: part(11) - 5.0,
            hp: (index % 100) as i32,
        }
    }

    pub fn heal(&mut self, amount: i32) {
        self.hp += amount;
    }

    /// A number that depends on every field, to check that two languages did the same work.
    pub fn checksum(&self) -> f64 {
        self.x + 2.0 * self.y + 3.0 * self.dx + 5.0 * self.dy + f64::from(self.hp)
    }
}

/// A [`Body`] whose bindings are derived.
#[derive(Clone, Copy, whisper_derive::HostType)]
#[whisper(methods)]
pub struct Derived {
    pub x: f64,
    pub y: f64,
    pub dx: f64,
    pub dy: f64,
    pub hp: i32,
}

#[whisper_derive::methods]
impl Derived {
    pub fn heal(&mut self, amount: i32) {
        self.hp += amount;
    }
}

impl From<Body> for Derived {
    fn from(Body { x, y, dx, dy, hp }: Body) -> Self {
        Self { x, y, dx, dy, hp }
    }
}

impl From<Derived> for Body {
    fn from(Derived { x, y, dx, dy, hp }: Derived) -> Self {
        Self { x, y, dx, dy, hp }
    }
}

/// The index of a body in the host's [`World`].
#[derive(Clone, Copy)]
pub struct Id(pub usize);

pub struct World(pub Vec<Body>);

macro_rules! bind {
    ($($field:ident: $type:ty),*) => {
        impl HostType for Body {
            const NAME: &'static str = "body";

            fn declare(members: &mut Members<Self>) {
                $(members.field_mut(stringify!($field), |b| b.$field, |b, new| b.$field = new);)*
                members.method("heal", Body::heal);
            }
        }

        impl UserData for Body {
            fn add_fields<F: UserDataFields<Self>>(fields: &mut F) {
                $(fields.add_field_method_get(stringify!($field), |_, b| Ok(b.$field));
                fields.add_field_method_set(stringify!($field), |_, b, new| Ok(b.$field = new));)*
            }

            fn add_methods<M: UserDataMethods<Self>>(methods: &mut M) {
                methods.add_method_mut("heal", |_, b, amount| Ok(b.heal(amount)));
            }
        }

        impl HostType for Id {
            const NAME: &'static str = "id";

            fn declare(members: &mut Members<Self>) {
                $(members.property_mut(
                    stringify!($field),
                    |Data(w): Data<World>, id: &Id| w.0[id.0].$field,
                    |Data(w): Data<World>, id: &Id, new: $type| w.0[id.0].$field = new,
                );)*
                members.method("heal", |Data(w): Data<World>, id: &Id, amount: i32| w.0[id.0].heal(amount));
            }
        }

        impl UserData for Id {
            fn add_fields<F: UserDataFields<Self>>(fields: &mut F) {
                $(fields.add_field_method_get(stringify!($field), |lua, id| Ok(world(lua).0[id.0].$field));
                fields.add_field_method_set(stringify!($field), |lua, id, new| Ok(world(lua).0[id.0].$field = new));)*
            }

            fn add_methods<M: UserDataMethods<Self>>(methods: &mut M) {
                methods.add_method("heal", |lua, id, amount| Ok(world(lua).0[id.0].heal(amount)));
            }
        }
    };
}

bind!(x: f64, y: f64, dx: f64, dy: f64, hp: i32);

pub fn world(lua: &mlua::Lua) -> mlua::AppDataRefMut<'_, World> {
    lua.app_data_mut().expect("the world was stored first")
}
