//! Meets constraints with the least change, and follows drags.
//!
//! Both are damped Newton methods. Each step solves one sparse symmetric system, with the change
//! of the variables and the constraints' forces as its unknowns:
//!
//! ```text
//! [ M + H   Jᵀ ] [ change ]   [     0     ]
//! [   J    -D  ] [ forces ] = [ -residual ]
//! ```
//!
//! Variables that an equality ties together are one unknown, and `M` says how many each stands for.
//! `J` is the Jacobian: it has a row for each constraint or goal, with that row's derivative by each
//! unknown. `D` says how much a row may give: almost nothing for a constraint, which is enough to make
//! a redundant one harmless, and more for the goal of a drag. `H` is the rows' curvature (their
//! Hessians) weighted by their forces, which are the Lagrange multipliers. It is what lets a linkage
//! that is pulled out of reach settle at once, where a first-order method would swing about.
//!
//! `System::jacobian` holds `J`, and `System::matrix` the whole block matrix, known as the KKT matrix.

mod branches;
mod build;
mod factor;
mod feasible;
mod journey;
mod matrix;
mod newton;
mod pursue;
mod rods;
mod scale;
mod system;
mod ties;

pub(super) use journey::Journey;
pub(super) use system::{Demand, System};
