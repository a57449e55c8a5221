//! Special forms as values.

/// A special form. It is a value like any other, so its name can be shadowed or set.
pub(crate) struct Special {
    pub name: &'static str,
    pub syntax: &'static str,
    pub help: &'static str,
    /// How many operands come before its body, if it has one. `fmt` indents a body by two columns.
    pub body_after: Option<usize>,
    pub form: Form,
}

impl PartialEq for Special {
    fn eq(&self, other: &Self) -> bool {
        self.form == other.form
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Form {
    Quote,
    Quasiquote,
    Lambda,
    CaseLambda,
    Receive,
    Defun,
    Defmacro,
    DefineSyntax,
    LetSyntax,
    LetrecSyntax,
    SyntaxRules,
    Define,
    Set,
    Bind,
    BindIn,
    ImportNames,
    EvalIn,
    Environment,
    Let,
    LetStar,
    If,
    Cond,
    Case,
    And,
    Or,
    When,
    Unless,
    Prog,
    While,
    Dotimes,
    Dolist,
    Try,
    /// `Try` that also stops an escape continuation. Only the prelude can name it.
    TryAll,
}
