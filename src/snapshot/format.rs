//! The layout of a snapshot. A released number in this module never changes its meaning.
//!
//! | Bytes | Contents |
//! | --- | --- |
//! | 8 | `MAGIC` |
//! | 4 | The version, least significant byte first |
//! | 4 | The CRC-32 of all that follows, in the same order |
//! | 1 | 1 for a whole engine, or 0 for one value |
//! | The rest | The fields of `Sections` in order, each with its length in front |

use crate::source::codec::{Decoder, Encoder, damaged, ensure};
use crate::source::{Error, ErrorKind, Result};
use crate::value::Nothing;

/// As in PNG, the first and last bytes show up a transfer in text mode.
const MAGIC: [u8; 8] = *b"\x89WSNAP\r\n";
const VERSION: u32 = 1;
const CHECKSUM: std::ops::Range<usize> = 12..16;

#[derive(Default)]
pub(super) struct Sections<T> {
    /// The texts that code was read from, for the places of errors.
    pub sources: T,
    /// A `Record` for each object, which makes the object with none of the parts that can change. An
    /// object's number is its place here. A record mentions only objects that come before it.
    pub shells: T,
    /// The parts that can change, for each object in turn. These can make cycles.
    pub contents: T,
    /// The same for tables, which need their keys complete to hash them.
    pub tables: T,
    /// The code that realms keep for sites, and what accounts have added to containers.
    pub extras: T,
    /// Signals and constraints.
    pub graph: T,
    /// The same as `contents` for host objects, whose code may look at anything else.
    pub objects: T,
    /// The roots, and then the state of the engine.
    pub ending: T,
}

impl<T> Sections<T> {
    fn in_order(&mut self) -> [&mut T; 8] {
        [
            &mut self.sources,
            &mut self.shells,
            &mut self.contents,
            &mut self.tables,
            &mut self.extras,
            &mut self.graph,
            &mut self.objects,
            &mut self.ending,
        ]
    }
}

impl Sections<Encoder> {
    pub fn length(&mut self) -> usize {
        let sections = self.in_order();
        sections.iter().map(|section| section.0.len()).sum()
    }

    pub fn into_file(mut self, is_engine: bool) -> Vec<u8> {
        let mut out = Encoder(Vec::with_capacity(self.length() + 100));
        out.0.extend(MAGIC);
        out.0.extend(VERSION.to_le_bytes());
        out.0.resize(CHECKSUM.end, 0);
        out.flag(is_engine);
        for section in self.in_order() {
            out.bytes(&std::mem::take(&mut section.0));
        }
        let checksum = crc32fast::hash(&out.0[CHECKSUM.end..]);
        out.0[CHECKSUM].copy_from_slice(&checksum.to_le_bytes());
        out.0
    }
}

impl<'a> Sections<Decoder<'a>> {
    pub fn of_file(bytes: &'a [u8], wants_engine: bool) -> Result<Self> {
        let refuse = |problem: &str| Error::of(ErrorKind::Syntax, problem);
        let rest = bytes.strip_prefix(&MAGIC);
        let mut input = Decoder(rest.ok_or_else(|| refuse("this is not a Whisper snapshot"))?);
        match u32::from_le_bytes(input.array()?) {
            0 => return Err(damaged("its version is 0")),
            1..=VERSION => {}
            newer => {
                let problem = format!(
                    "this snapshot is in format {newer}, and this release reads up to format {VERSION}"
                );
                return Err(refuse(&problem).with_help("load it with a later release"));
            }
        }
        let checksum = u32::from_le_bytes(input.array()?);
        ensure(
            checksum == crc32fast::hash(input.0),
            "its checksum is wrong",
        )?;
        match (input.flag()?, wants_engine) {
            (true, false) => Err(
                refuse("this is a snapshot of a whole engine, not of a value")
                    .with_help("load it with `load-image`"),
            ),
            (false, true) => Err(refuse("this is a snapshot of one value, not of an engine")
                .with_help("load it with `unmarshal`")),
            _ => Ok(()),
        }?;
        let mut sections = Self::default();
        for section in sections.in_order() {
            *section = Decoder(input.bytes()?);
        }
        input.end().map(|()| sections)
    }

    /// Fails unless all of each section has been read.
    pub fn end(&mut self) -> Result<()> {
        self.in_order().iter().try_for_each(|section| section.end())
    }
}

/// Declares an enum whose variants have the given numbers in a snapshot.
macro_rules! numbered {
    ($(#[$doc:meta])* enum $name:ident { $($(#[$help:meta])* $variant:ident = $number:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, PartialEq)]
        pub(super) enum $name { $($(#[$help])* $variant = $number,)* }

        impl $name {
            #[inline]
            pub fn write(self, out: &mut $crate::source::codec::Encoder) {
                out.byte(self as u8);
            }

            #[inline]
            pub fn read(input: &mut $crate::source::codec::Decoder) -> $crate::source::Result<Self> {
                match input.byte()? {
                    $($number => Ok(Self::$variant),)*
                    _ => Err($crate::source::codec::damaged("a part of it is of no known kind")),
                }
            }
        }
    };
}
pub(super) use numbered;

numbered! {
    /// The first byte of an entry in `Sections::shells`.
    enum Record {
        /// Not an object. It names the account that owns the objects which follow.
        Owner = 0,
        Pair = 1,
        /// A pair that knows where its car was written.
        LocatedPair = 2,
        String = 3,
        Big = 4,
        Bytes = 5,
        Point = 6,
        Vector = 7,
        Values = 8,
        Table = 9,
        Cell = 10,
        Symbol = 11,
        Uninterned = 12,
        Alias = 13,
        Condition = 14,
        Clock = 15,
        Port = 16,
        Layout = 17,
        Env = 18,
        Realm = 19,
        /// The top level that loads the snapshot.
        Home = 20,
        Account = 21,
        Code = 22,
        Closure = 23,
        Macro = 24,
        Rules = 25,
        /// One of a record type's procedures.
        Accessor = 26,
        Coroutine = 27,
        /// A primitive, a special form or a definition of the prelude, by name.
        BuiltIn = 28,
        /// A function or a module of the host's, or a member of such a module, by name.
        Registered = 29,
        /// The environment of an object that is saved by name.
        EnvOf = 30,
        /// A realm's own `eval` or the like.
        Wrapper = 31,
        Method = 32,
        HostObject = 33,
        View = 34,
        LibraryObject = 35,
        /// For `marshal`: a record type, a parameter or an imported module, by a path from a global.
        Type = 36,
        Parameter = 37,
        Module = 38,
        /// A string that can be appended to without a copy, which changes the steps that that takes.
        StringWithRoom = 39,
    }
}

/// A value is one varint. Its low two bits say what the others are.
pub(super) mod word {
    pub const OBJECT: u64 = 0;
    /// Zigzag-encoded.
    pub const INT: u64 = 1;
    pub const CHAR: u64 = 2;
    /// An index into `NILS`, or one of the numbers below.
    pub const OTHER: u64 = 3;

    pub const TRUE: u64 = 7;
    pub const EOF: u64 = 8;
    pub const UNBOUND: u64 = 9;
    /// These two are followed by the number.
    pub const FLOAT: u64 = 10;
    pub const WIDE_INT: u64 = 11;
}

pub(super) const NILS: [Nothing; 7] = [
    Nothing::Null,
    Nothing::False,
    Nothing::Empty,
    Nothing::Sequence,
    Nothing::NewtypeVariant,
    Nothing::TupleVariant,
    Nothing::StructVariant,
];
