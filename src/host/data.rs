//! The host's own data, kept in the engine by its type.

use crate::source::{Error, ErrorKind};
use crate::value::HostCell;
use crate::vm::{Context, Vm};
use std::cell::RefCell;
use std::rc::Rc;

/// As the first parameter of a host function, the host's data of type `T`, which was
/// [stored](crate::Engine::set_data) or [lent](crate::Engine::lend_data). If there is none, the call is
/// an error. In a method it comes before the object.
///
/// Such a function cannot reach the engine, so it is called faster than one that takes a [`Context`].
///
/// ```
/// # fn main() -> Result<(), whisper::Error> {
/// use whisper::{Data, Engine};
///
/// struct Score(i64);
///
/// let mut engine = Engine::new();
/// engine.register_fn("award", |Data(score): Data<Score>, points: i64| score.0 += points);
///
/// let mut score = Score(0);
/// engine.lend_data(&mut score, |engine| engine.eval::<()>("(award 3) (award 4)"))?;
/// assert_eq!(score.0, 7);
/// # Ok(()) }
/// ```
#[derive(Debug)]
pub struct Data<'a, T>(pub &'a mut T);

/// An engine's data of one type.
pub(crate) struct Stored<T> {
    pub owned: RefCell<Option<T>>,
    /// The newest loan that has not ended hides the others, and the owned value.
    loans: RefCell<Vec<Rc<HostCell<T>>>>,
}

impl<T> Default for Stored<T> {
    fn default() -> Self {
        Self {
            owned: RefCell::default(),
            loans: RefCell::default(),
        }
    }
}

impl<T: 'static> Stored<T> {
    pub fn of(vm: &mut Vm) -> Rc<Self> {
        vm.services.state()
    }

    pub fn add_loan(&self, loan: Rc<HostCell<T>>) {
        let mut loans = self.loans.borrow_mut();
        loans.retain(|loan| loan.is_lent());
        loans.push(loan);
    }
}

#[cold]
fn missing<T>() -> Error {
    let name = std::any::type_name::<T>();
    Error::of(
        ErrorKind::Host,
        format!("the host has stored no data of type `{name}` in this engine"),
    )
}

impl Context<'_> {
    /// Runs `job` on the host's data of type `T`, which was [stored](crate::Engine::set_data) or
    /// [lent](crate::Engine::lend_data). It is an error if there is none.
    #[inline]
    pub fn with_data<T: 'static, R>(&mut self, job: impl FnOnce(&mut T) -> R) -> Result<R, Error> {
        let stored = self.vm().services.peek::<Stored<T>>();
        // `job` cannot reach the engine, so nothing else borrows these meanwhile.
        let stored = stored.ok_or_else(missing::<T>)?;
        let loans = stored.loans.borrow();
        if let Some(mut data) = loans
            .iter()
            .rev()
            .find_map(|loan| loan.try_borrow_mut().ok())
        {
            return Ok(job(&mut data));
        }
        let mut owned = stored.owned.borrow_mut();
        owned.as_mut().map(job).ok_or_else(missing::<T>)
    }
}
