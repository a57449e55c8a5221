//! An engine's connections to its host: streams, grants of access, guest languages and the module
//! resolver. The library also keeps its state here, one value for each Rust type.
//!
//! Output may be buffered. The buffer is flushed when it is full, before reading input or writing
//! to the error stream, and now and then at a safepoint. Streams and other host values may panic,
//! so each call or drop of one is guarded.

use crate::guest::{self, Language};
use crate::sandbox::random::Random;
use crate::sandbox::{Access, Account, Clock, Jit};
use crate::source::{Error, Result, drop_guarded, guard_host};
use crate::value::Value;
use rustc_hash::FxHashMap;
use std::any::{Any, TypeId};
use std::io::{self, BufRead, Write};
use std::rc::Rc;

/// Given a module's name and the name of the source that imports it, gives the module's full name and
/// its text, or `None` to look for a file.
pub(crate) type Resolver = dyn Fn(&str, &str) -> Option<(String, String)>;

/// Output that is held back is written once it is this long.
const BLOCK: usize = 1 << 13;

/// What each account has of its own.
#[derive(Default)]
pub(crate) struct OwnServices {
    pub account: Account,
    /// Of two realms with one name, the later has the higher serial number. The engine has zero.
    pub serial: u64,
    pub access: Rc<Access>,
    /// `None` for the engine's stream.
    pub output: Option<Box<dyn Write>>,
    pub errors: Option<Box<dyn Write>>,
    pub seed: Option<u64>,
    pub random: Option<Random>,
    /// How many symbols `gensym` has made.
    pub gensyms: u64,
    /// The compiled regular expressions, and their size. Compiling takes steps, so with one cache a
    /// realm's steps would depend on its neighbours.
    pub cache: Option<Rc<dyn Cache>>,
    pub cache_bytes: usize,
    /// What the cache held when a snapshot was taken. Compiling one of these again takes no steps.
    pub prepaid: Vec<String>,
}

pub(crate) trait Cache: Any {
    fn keys(&self) -> Vec<String>;
}

impl Drop for OwnServices {
    fn drop(&mut self) {
        let _ = drop_guarded(self.output.take());
        let _ = drop_guarded(self.errors.take());
    }
}

pub(crate) struct Services {
    /// The current account's.
    pub own: Box<OwnServices>,
    /// The others', by `Account::index`. The current account and those that are closed have `None`.
    waiting_own: Vec<Option<Box<OwnServices>>>,
    /// How many realms have been given an account.
    pub realms_built: u64,
    pub input: Box<dyn BufRead>,
    pub output: Box<dyn Write>,
    pub errors: Box<dyn Write>,
    /// The port that scripts print to, or nil for `output`.
    pub redirection: Value,
    /// Hold output back and write it in blocks.
    pub buffered: bool,
    pub pending: Vec<u8>,
    /// What was written last did not end its line.
    pub line_is_open: bool,
    /// A script has opened a file for writing, which must be saved when the run ends.
    pub has_open_files: bool,
    /// A window is handling events, so Ctrl-C ends only the handler that is running.
    #[cfg(feature = "shapes")]
    pub window_is_live: bool,
    pub clock: Clock,
    /// Whether the guest languages may use native code.
    pub jit: Jit,
    pub arguments: Vec<Vec<u8>>,
    pub resolver: Option<Rc<Resolver>>,
    /// Reports how much library state holds outside the heap.
    pub gauges: Vec<Box<dyn Fn() -> usize>>,
    /// What the task that is being suspended waits for.
    pub waiting: Option<super::Wait>,
    languages: Vec<Language>,
    state: FxHashMap<TypeId, Rc<dyn Any>>,
    /// Counts slices of steps. Buffered output is flushed each time that the count wraps.
    ticks: u8,
}

impl Default for Services {
    fn default() -> Self {
        Self {
            own: Box::default(),
            waiting_own: Vec::new(),
            realms_built: 0,
            jit: Jit::default(),
            input: Box::new(io::empty()),
            output: Box::new(io::stdout()),
            errors: Box::new(io::stderr()),
            redirection: Value::default(),
            buffered: false,
            pending: Vec::new(),
            line_is_open: false,
            has_open_files: false,
            #[cfg(feature = "shapes")]
            window_is_live: false,
            clock: Clock::system(),
            arguments: Vec::new(),
            resolver: None,
            gauges: Vec::new(),
            waiting: None,
            languages: Vec::new(),
            state: FxHashMap::default(),
            ticks: 0,
        }
    }
}

impl Services {
    pub fn languages(&mut self) -> &mut Vec<Language> {
        if self.languages.is_empty() {
            self.languages = guest::built_in();
        }
        &mut self.languages
    }

    pub fn random(&mut self) -> &mut Random {
        let seed = self.own.seed;
        self.own.random.get_or_insert_with(|| Random::new(seed))
    }

    pub(super) fn open(&mut self, account: Account, mut own: OwnServices) {
        let length = self.waiting_own.len().max(account.index() + 1);
        self.waiting_own.resize_with(length, || None);
        own.account = account;
        self.waiting_own[account.index()] = Some(Box::new(own));
    }

    /// Drops the streams and the cache of some accounts that will never be current again.
    pub fn close_where(&mut self, is_over: impl Fn(Account) -> bool) {
        for own in &mut self.waiting_own {
            own.take_if(|own| is_over(own.account));
        }
    }

    #[inline]
    pub(super) fn switch(&mut self, old: Account, new: Account) {
        let own = self.waiting_own[new.index()].take();
        let own = own.expect("a closed account is never current");
        self.waiting_own[old.index()] = Some(std::mem::replace(&mut self.own, own));
    }

    /// `None` for an account that is closed.
    pub fn own_of(&mut self, account: Account) -> Option<&mut OwnServices> {
        match account == self.own.account {
            true => Some(&mut self.own),
            false => self.waiting_own[account.index()].as_deref_mut(),
        }
    }

    pub fn next_serial(&self) -> u64 {
        self.all_own().map(|own| own.serial).max().unwrap_or(0) + 1
    }

    pub fn all_own(&self) -> impl Iterator<Item = &OwnServices> {
        let all = self.waiting_own.iter().flatten().chain([&self.own]);
        all.map(|own| &**own)
    }

    /// This engine's one `T`, made when it is first asked for.
    pub fn state<T: Any + Default>(&mut self) -> Rc<T> {
        self.existing().unwrap_or_else(|| {
            let state = Rc::new(T::default());
            self.state.insert(TypeId::of::<T>(), state.clone());
            state
        })
    }

    /// Like `existing`, without taking a share.
    #[inline]
    pub fn peek<T: Any>(&self) -> Option<&T> {
        self.state.get(&TypeId::of::<T>())?.downcast_ref()
    }

    pub fn existing<T: Any>(&self) -> Option<Rc<T>> {
        Rc::clone(self.state.get(&TypeId::of::<T>())?)
            .downcast()
            .ok()
    }

    pub(super) fn memory(&self) -> usize {
        let caches = self.all_own().map(|own| own.cache_bytes);
        self.gauges.iter().map(|gauge| gauge()).chain(caches).sum()
    }

    /// Call after adding to `pending`.
    #[inline]
    pub fn printed(&mut self) -> Result<()> {
        if self.buffered && self.pending.len() < BLOCK {
            Ok(())
        } else {
            self.flush()
        }
    }

    pub fn print(&mut self, bytes: &[u8]) -> Result<()> {
        self.pending.extend_from_slice(bytes);
        self.printed()
    }

    pub fn print_error(&mut self, bytes: &[u8]) -> Result<()> {
        self.flush()?;
        let errors = self.own.errors.as_mut().unwrap_or(&mut self.errors);
        guard_host(|| errors.write_all(bytes).map_err(Error::output))
    }

    pub fn warn<'a>(&mut self, warnings: impl IntoIterator<Item = &'a Error>) -> Result<()> {
        for warning in warnings {
            self.print_error(format!("{}\n", warning.render(true, false)).as_bytes())?;
        }
        Ok(())
    }

    #[inline(always)]
    pub fn flush(&mut self) -> Result<()> {
        if self.pending.is_empty() {
            Ok(())
        } else {
            self.write_pending()
        }
    }

    fn write_pending(&mut self) -> Result<()> {
        let output = self.own.output.as_mut().unwrap_or(&mut self.output);
        let written = guard_host(|| {
            output
                .write_all(&self.pending)
                .and_then(|()| output.flush())
                .map_err(Error::output)
        });
        self.line_is_open = !self.pending.ends_with(b"\n");
        self.pending.clear();
        self.pending.shrink_to(2 * BLOCK);
        written
    }

    /// Keeps held-back output from waiting long behind a computation.
    pub(super) fn flush_now_and_then(&mut self) -> Result<()> {
        self.ticks = self.ticks.wrapping_add(1);
        if self.ticks == 0 {
            self.flush()
        } else {
            Ok(())
        }
    }

    /// Some of the input, waiting for it if need be. Empty at its end.
    pub fn peek_input(&mut self) -> Result<&[u8]> {
        self.flush()?;
        let input = &mut self.input;
        guard_host(move || {
            input
                .fill_buf()
                .map_err(|error| Error::io("read the input", &error))
        })
    }

    /// Drops everything that may own a host value, one at a time, since each destructor may panic.
    pub(super) fn close(&mut self) {
        let _ = self.flush();
        self.gauges.clear();
        self.waiting_own.clear();
        let _ = drop_guarded(std::mem::replace(&mut self.input, Box::new(io::empty())));
        let _ = drop_guarded(std::mem::replace(&mut self.output, Box::new(io::sink())));
        let _ = drop_guarded(std::mem::replace(&mut self.errors, Box::new(io::sink())));
        let _ = drop_guarded(self.resolver.take());
        for language in self.languages.drain(..) {
            let _ = drop_guarded(language);
        }
        for (_, state) in self.state.drain() {
            let _ = drop_guarded(state);
        }
    }
}
