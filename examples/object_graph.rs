//! Shares a graph with cycles between Rust and scripts. `Rc` would leak it, and `Gc` frees it once
//! both sides have let go.

use std::cell::Cell;
use whisper::gc::{Finalize, Gc, GcCell, Trace, custom_trace, force_collect};
use whisper::{Engine, Error, HostType, Members};

type Link = Gc<GcCell<Room>>;

struct Room {
    name: String,
    exits: Vec<Link>,
}

thread_local!(static FREED: Cell<u32> = const { Cell::new(0) });

impl Finalize for Room {
    fn finalize(&self) {
        FREED.set(FREED.get() + 1);
    }
}

// SAFETY: it marks every `Gc` that a room holds. The `gc_derive` crate can write this for you.
unsafe impl Trace for Room {
    custom_trace!(this, unsafe { mark(&this.exits) });
}

impl HostType for Room {
    const NAME: &'static str = "room";

    fn declare(members: &mut Members<Self>) {
        members.field("name", |room| room.name.clone());
        members.field("exits", |room| room.exits.clone());
        members.method("link", |room: &mut Room, to: Link| room.exits.push(to));
        members.sealed();
    }
}

fn make_room(name: String) -> Link {
    let exits = Vec::new();
    Gc::new(GcCell::new(Room { name, exits }))
}

/// Whisper's collector drops the scripts' pointers to rooms, and then that of `gc` frees the rooms.
fn collect(engine: &mut Engine) -> u32 {
    engine.collect_garbage();
    force_collect();
    FREED.get()
}

fn main() -> Result<(), Error> {
    let mut engine = Engine::new();
    engine.register_fn("make-room", make_room);
    let hall = make_room("hall".into());
    engine.set_global("hall", hall.clone())?;
    engine.eval::<()>(
        r#"(defun next (room) (car (room exits)))
           (let ((cellar (make-room "cellar")) (tunnel (make-room "tunnel")))
             (send hall link cellar)
             (send cellar link tunnel)
             (send tunnel link hall))
           (print "three exits lead back to the hall:" (eq? hall (next (next (next hall)))))"#,
    )?;
    println!("Rust sees the {}", hall.borrow().exits[0].borrow().name);

    drop(hall);
    let freed = collect(&mut engine);
    println!("the script holds the hall: {freed} rooms freed");
    engine.eval::<()>("(set hall nil)")?;
    println!("nothing holds it: {} rooms freed", collect(&mut engine));
    Ok(())
}
