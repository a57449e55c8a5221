//! The special forms, with their syntax, layout and help.

use crate::value::{Form, Special};

/// Each entry is the `Form`, the name, `body after N` if the form has a body, the syntax and the help.
macro_rules! forms {
    ($($form:ident $name:literal $(body after $count:literal)? $syntax:literal $help:literal)*) => {
        &[$(Special { name: $name, syntax: $syntax, help: $help, body_after: [$(Some($count),)? None][0], form: Form::$form }),*]
    };
}

pub(crate) static SPECIAL_FORMS: &[Special] = forms! {
    Quote "quote" "(quote datum)" "The datum itself, not evaluated. `'x` is short for it."
    Quasiquote "quasiquote" "(quasiquote template)"
        "Like `quote`, but `,x` inserts a value and `,@x` splices a list. A backquote is short for it."
    Lambda "lambda" body after 1 "(lambda (parameter… [&optional …] [&rest name] [&key …]) form…)"
        "A procedure. Each call makes a scope for the parameters, under the scope where the lambda stands. One after `&optional` or `&key` may be `(name default [given?])`. A dot does for `&rest`."
    CaseLambda "case-lambda" body after 0 "(case-lambda ((parameter… [. rest]) form…)…)" "A procedure that runs the first clause that fits its arguments."
    Receive "receive" body after 2 "(receive (parameter… [. rest]) value form…)" "Binds the values that a form returns, as a `lambda` binds its arguments."
    Defun "defun" body after 2 "(defun name (parameter… [. rest]) [help] form…)"
        "`set` of a name to a lambda. A string before the other forms is its `help`."
    Defmacro "defmacro" body after 2 "(defmacro name (parameter… [. rest]) [help] form…)"
        "`set` of a name to a macro: a procedure from operand forms to the form that replaces its use."
    DefineSyntax "define-syntax" body after 1 "(define-syntax name (syntax-rules …))" "`bind` of a name to a hygienic macro."
    LetSyntax "let-syntax" body after 1 "(let-syntax ((name (syntax-rules …))…) form…)" "Evaluates the forms in a new scope that has these macros."
    LetrecSyntax "letrec-syntax" body after 1 "(letrec-syntax ((name (syntax-rules …))…) form…)" "Like `let-syntax`, where the macros can use one another."
    SyntaxRules "syntax-rules" body after 1 "(syntax-rules [ellipsis] (literal…) (pattern template)…)"
        "A hygienic macro. A use becomes the template of the first pattern that it fits. `...` repeats what it follows."
    Define "define" body after 1 "(define name value) or (define (name parameter…) form…)"
        "`bind`, in Scheme's spelling."
    Set "set" "(set name value)" "Changes the nearest binding of the name, or else makes a global. Returns the value."
    Set "set!" "(set! name value)" "`set`, in Scheme's spelling."
    Bind "bind" "(bind name value)" "Binds the name in the innermost scope, from now on. Returns the value."
    BindIn "bind-in" "(bind-in environment name value)"
        "Binds the name in that environment. The value is evaluated here, not there. Returns the value."
    ImportNames "import-names" "(import-names path name…)"
        "Imports a module, and binds these of its names in the innermost scope, macros too. `(name :as new-name)` renames one."
    EvalIn "eval-in" body after 1 "(eval-in environment form…)" "Evaluates the forms inside the environment, and returns the last value."
    Environment "environment" "(environment)" "The current scope itself, as a live value. With Scheme's libraries, as in `(environment '(scheme base))`, it is a new realm."
    Let "let" body after 1 "(let [name] ((variable value)…) form…)"
        "Evaluates the values, then the forms in a new scope. With a name, the body can call itself as a loop."
    LetStar "let*" body after 1 "(let* ((variable value)…) form…)" "Makes one new scope, and evaluates and binds each value inside it in turn."
    LetStar "letrec" body after 1 "(letrec ((variable value)…) form…)" "The same as `let*`, whose procedures can already call each other."
    If "if" "(if test then [else])" "Evaluates `then` unless the test is nil, and otherwise `else`."
    Cond "cond" "(cond (test form…)… [(else form…)])"
        "Runs the first clause whose test is not nil. `(test => procedure)` passes it the test's value."
    Case "case" body after 1 "(case key ((datum…) form…)… [(else form…)])" "Runs the first clause that lists a datum `equal?` to the key. `=> procedure` in place of its forms passes that the key."
    And "and" "(and form…)" "Stops at the first nil. Otherwise gives the last value, or `t` if there is none."
    Or "or" "(or form…)" "The first value that is not nil."
    When "when" body after 1 "(when test form…)" "Evaluates the forms unless the test is nil."
    Unless "unless" body after 1 "(unless test form…)" "Evaluates the forms if the test is nil."
    Prog "prog" body after 0 "(prog form…)" "Evaluates the forms in order, in the current scope, and returns the last value."
    Prog "begin" body after 0 "(begin form…)" "`prog`, in Scheme's spelling."
    While "while" body after 1 "(while test form…)" "Repeats the forms for as long as the test is not nil. Returns nil."
    Dotimes "dotimes" body after 1 "(dotimes (variable count [result]) form…)" "Runs the forms for each integer from 0 up to the count, each time in a new scope."
    Dolist "dolist" body after 1 "(dolist (variable list [result]) form…)" "Runs the forms for each element of the list, each time in a new scope."
    Try "try" body after 0 "(try form… (catch variable form…))" "Evaluates the forms. If one fails, evaluates the `catch` forms with the error bound."
    TryAll "%try" body after 0 "(%try form… (catch variable form…))" "`try`, which also stops an escape continuation."
};

pub(crate) fn is_special_form(name: &str) -> bool {
    SPECIAL_FORMS.iter().any(|special| special.name == name)
}
