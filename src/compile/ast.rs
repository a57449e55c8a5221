//! Forms after macro expansion. The nodes live in an arena, so dropping a deep tree does not recurse.

use super::scopes::{ScopeId, UseId, VarId};
use crate::bytecode::Arity;
use crate::value::{Pos, Rooted, RootedSym};

#[derive(Clone, Copy)]
pub(crate) struct Expr<'a> {
    pub kind: Kind<'a>,
    pub pos: Pos,
    /// The uses of names inside it, which are numbered in source order.
    pub uses: (UseId, UseId),
}

pub(crate) type Node<'a> = &'a Expr<'a>;

#[derive(Clone, Copy)]
pub(crate) enum Kind<'a> {
    Constant(Rooted<'a>),
    Variable(UseId),
    Set(UseId, Node<'a>),
    Bind(UseId, Node<'a>),
    BindIn(Node<'a>, RootedSym<'a>, Node<'a>),
    /// The operands are left as forms until they run.
    EvalIn(Node<'a>, Rooted<'a>),
    Environment(ScopeId),
    Lambda(&'a Lambda<'a>),
    /// What a call passed in this place, for a parameter that is not one of its scope's first
    /// variables. An optional one must be `Given`.
    Argument(usize),
    /// Whether a call passed this optional argument. This and `Not` have no value, so they can stand
    /// only where a branch is taken on them.
    Given(usize),
    Not(Node<'a>),
    Macro(RootedSym<'a>, Node<'a>),
    /// A `syntax-rules` macro of this name, and the scope that it is defined in.
    Rules(RootedSym<'a>, Rooted<'a>, ScopeId),
    Sequence(&'a [Expr<'a>]),
    /// The first clause whose test holds, else the last node.
    Cond(&'a [Clause<'a>], Node<'a>),
    Case(Node<'a>, &'a [(Rooted<'a>, Then<'a>)], &'a Then<'a>),
    And(&'a [Expr<'a>]),
    Or(&'a [Expr<'a>]),
    While(Node<'a>, Node<'a>),
    /// A scope with its initial values. With a variable, it is a named `let` that is a plain loop.
    Let {
        scope: ScopeId,
        values: &'a [Expr<'a>],
        body: Node<'a>,
        label: Option<VarId>,
    },
    /// A scope whose variables get the values that one expression returns.
    Receive {
        scope: ScopeId,
        variadic: bool,
        value: Node<'a>,
        body: Node<'a>,
    },
    Dotimes(ScopeId, Node<'a>, Node<'a>),
    Dolist(ScopeId, Node<'a>, Node<'a>),
    Try {
        body: Node<'a>,
        scope: ScopeId,
        handler: Node<'a>,
        escapes: bool,
    },
    Call(&'a Call<'a>),
    /// An index into the latent errors.
    Fail(usize),
}

#[derive(Clone, Copy)]
pub(crate) struct Clause<'a> {
    pub test: Expr<'a>,
    pub then: Then<'a>,
}

#[derive(Clone, Copy)]
pub(crate) enum Then<'a> {
    Evaluate(Expr<'a>),
    /// The test's own value.
    Test,
    /// `=>`
    PassTo(Expr<'a>),
}

#[derive(Clone, Copy)]
pub(crate) struct Lambda<'a> {
    pub scope: ScopeId,
    pub arity: Arity,
    pub body: Expr<'a>,
    pub name: Option<RootedSym<'a>>,
    /// It is a named `let`.
    pub is_loop: bool,
    pub header: Header<'a>,
}

/// See `bytecode::Header`.
#[derive(Clone, Copy)]
pub(crate) struct Header<'a> {
    pub parameters: Rooted<'a>,
    pub help: Rooted<'a>,
    pub body: Rooted<'a>,
}

#[derive(Clone, Copy)]
pub(crate) struct Call<'a> {
    pub operator: Expr<'a>,
    pub arguments: &'a [Expr<'a>],
    /// The operands as written, in case the operator is an environment. `None` if it cannot be.
    pub forms: Option<Rooted<'a>>,
    /// For a one-argument `eval`, the scope that it sees.
    pub scope: Option<ScopeId>,
}

impl<'a> Then<'a> {
    fn each_tail(&self, visit: &mut dyn FnMut(&Expr<'a>)) {
        if let Self::Evaluate(body) = self {
            body.each_tail(visit);
        }
    }
}

impl<'a> Expr<'a> {
    /// Calls `visit` with each expression whose value would be this one's.
    pub fn each_tail(&self, visit: &mut dyn FnMut(&Expr<'a>)) {
        crate::sandbox::deeper(|| match self.kind {
            Kind::Sequence([.., last]) | Kind::And([.., last]) | Kind::Or([.., last]) => {
                last.each_tail(visit)
            }
            Kind::Let { body: last, .. }
            | Kind::Receive { body: last, .. }
            | Kind::Try { handler: last, .. } => last.each_tail(visit),
            Kind::Cond(clauses, otherwise) => {
                for clause in clauses {
                    clause.then.each_tail(visit);
                }
                otherwise.each_tail(visit);
            }
            Kind::Case(_, clauses, otherwise) => clauses
                .iter()
                .map(|(_, body)| body)
                .chain([otherwise])
                .for_each(|then| then.each_tail(visit)),
            _ => visit(self),
        });
    }
}
