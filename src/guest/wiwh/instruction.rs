//! Commands with their labels numbered.

pub(super) const UNLINKED: u32 = u32::MAX;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Instruction {
    Add(u8),
    Move(i64),
    Link {
        from: u32,
        to: u32,
    },
    Label(u32),
    /// Skips the next command if the cell's being zero is as given.
    SkipIf {
        zero: bool,
    },
    Print,
    Read,
    Call(u32),
}

pub(super) struct Label {
    pub name: String,
    /// `None` for a name that only `this sampled` mentions.
    pub at: Option<usize>,
}
