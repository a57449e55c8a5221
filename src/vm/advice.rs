//! Help for errors that come from another language's habits. When a name such as `setq` is unbound,
//! or `length` is given a string, this module supplies the line that says what to write in Whisper.
//! It is consulted only while an error is being built.

use crate::value::Val;

/// Names from Common Lisp, Clojure, Lua, Python and their kin, and what Whisper has in their place.
const FOREIGN: &[(&str, &str)] = &[
    ("mod", "`modulo`"),
    ("rem", "`remainder`"),
    ("%", "`modulo`"),
    ("quot div idiv //", "`quotient`"),
    ("pow ^ ** power", "`expt`"),
    ("ceil", "`ceiling`"),
    ("nth elt", "`list-ref`, with the list first"),
    ("aref svref", "`vector-ref`"),
    ("funcall", "just `(procedure argument…)`"),
    ("function", "`lambda`, or the procedure's name alone"),
    (
        "setq setf",
        "`set`, or `set-in`, `vector-set!` or `table-set!` for a part of something",
    ),
    (
        "def defvar defparameter defconstant local var const",
        "`define`",
    ),
    ("defn defproc", "`defun`"),
    ("fn fun λ", "`lambda`"),
    (
        "range xrange",
        "`(iota count start)`, or `dotimes` for a loop",
    ),
    (
        "len size",
        "`length`, `string-length`, `vector-length` or `table-count`",
    ),
    ("progn", "`prog`"),
    ("flet labels letfn", "`letrec`"),
    ("loop recur", "a named `let`, `while` or `dotimes`"),
    (
        "for foreach doseq ipairs each",
        "`dolist`, `dotimes` or `for-each`",
    ),
    ("pairs items maphash", "`table-for-each` or `table->alist`"),
    (
        "return return-from break continue block",
        "a body's last value; leave early with `call/cc`",
    ),
    ("elif elseif switch condp ecase", "`cond` or `case`"),
    ("mapcar mapv", "`map`"),
    ("mapc", "`for-each`"),
    ("mapcan mapcat flatmap flat-map", "`append-map`"),
    ("remove-if-not keep select", "`filter`"),
    ("remove-if", "`remove`"),
    ("find-if", "`find`"),
    ("position position-if index-of", "`list-index`"),
    ("some", "`any`"),
    ("all every?", "`every`"),
    ("foldl", "`fold`"),
    ("foldr", "`fold-right`"),
    ("sorted sort-by", "`(sort items less?)`"),
    ("reversed nreverse", "`reverse`"),
    ("sum", "`(apply + numbers)`"),
    ("rest tail", "`cdr`"),
    ("head", "`car`"),
    ("nthcdr", "`list-tail`"),
    ("distinct remove-duplicates", "`delete-duplicates`"),
    ("concat concatenate nconc", "`append` or `string-append`"),
    ("conj push", "`cons` or `vector-push!`"),
    ("pop", "`cdr` or `vector-pop!`"),
    (
        "subseq subs slice",
        "`substring`, `list-head` or `vector-copy`",
    ),
    ("enumerate", "`(zip (iota (length items)) items)`"),
    ("== equal equalp", "`equal?`, or `=` for numbers"),
    ("!= /= ~= not=", "`(not (equal? a b))`"),
    ("eq eql identical?", "`eq?` or `eqv?`"),
    ("&&", "`and`"),
    ("!", "`not`"),
    ("nil? empty? endp", "`null?`"),
    ("consp cons?", "`pair?`"),
    ("atom atom?", "`(not (pair? value))`"),
    ("listp", "`list?`"),
    ("numberp", "`number?`"),
    ("stringp", "`string?`"),
    ("symbolp", "`symbol?`"),
    ("functionp fn?", "`procedure?`"),
    ("zerop", "`zero?`"),
    ("evenp", "`even?`"),
    ("oddp", "`odd?`"),
    ("plusp pos?", "`positive?`"),
    ("minusp neg?", "`negative?`"),
    ("inc add1 succ", "`1+`"),
    ("dec sub1 pred", "`1-`"),
    ("incf += ++", "`(set n (+ n 1))`"),
    ("decf -=", "`(set n (- n 1))`"),
    ("True TRUE T", "`t`"),
    ("False FALSE None NIL undefined", "`nil`"),
    ("str tostring to-string princ-to-string", "`string`"),
    (
        "int parse-integer tonumber parse-int",
        "`string->number`, or `(exact (truncate x))`",
    ),
    ("float", "`inexact`"),
    ("type typeof", "`type-of`"),
    ("intern", "`string->symbol`"),
    ("symbol-name", "`symbol->string`"),
    ("ord char-code", "`char->integer`"),
    ("chr code-char", "`integer->char`"),
    ("println puts displayln echo", "`print`"),
    ("princ", "`display`"),
    ("prin1 prn pr repr", "`write`"),
    ("terpri", "`newline`"),
    ("printf sprintf", "`format`"),
    ("input", "`read-line`"),
    ("split", "`string-split`"),
    ("join", "`string-join`"),
    ("strip trim", "`string-trim`"),
    ("replace gsub", "`string-replace` or `regex-replace`"),
    ("upper upper-case", "`string-upcase`"),
    ("lower lower-case", "`string-downcase`"),
    ("startswith starts-with?", "`string-prefix?`"),
    ("endswith ends-with?", "`string-suffix?`"),
    ("re-find re-matches regexp-match", "`regex-match`"),
    ("dict hash-map make-hash make-hash-table", "`make-table`"),
    ("get gethash hash-ref hash-table-ref", "`table-ref`"),
    ("put hash-set! hash-table-set!", "`table-set!`"),
    ("dissoc remhash hash-table-delete!", "`table-delete!`"),
    ("keys hash-table-keys", "`table-keys`"),
    ("vals", "`table-values`"),
    (
        "contains? in",
        "`table-contains?`, `member` or `string-contains`",
    ),
    ("make-array", "`make-vector`"),
    ("defstruct defrecord struct", "`define-record-type`"),
    (
        "class defclass",
        "a procedure that returns its `(environment)`",
    ),
    ("destructuring-bind", "`match`"),
    ("multiple-value-bind", "`receive`"),
    ("throw", "`raise` or `error`"),
    (
        "pcall handler-case ignore-errors except",
        "`(try form… (catch name form…))`",
    ),
    ("finally", "`unwind-protect`"),
    (
        "require use define-library",
        "`(import \"file.wsp\")`, as each file is a module",
    ),
    ("dofile", "`load`"),
    ("slurp", "`read-file`"),
    ("spit", "`write-file`"),
    (
        "open with-open-file",
        "`read-file`, `write-file` or `call-with-input-file`",
    ),
    ("mkdir", "`make-directory`"),
    ("listdir", "`list-directory`"),
    ("getenv", "`get-environment-variable`"),
    (
        "system shell popen subprocess",
        "`(process program argument…)`",
    ),
    ("argv", "`(command-line)`"),
    ("quit", "`exit`"),
    ("rand", "`random`"),
    ("doc", "`help`"),
    ("now", "`current-second`"),
];

/// Scheme's `angle` is not here, as that is more often a script's own name.
const COMPLEX: [&str; 5] = [
    "make-rectangular",
    "make-polar",
    "real-part",
    "imag-part",
    "magnitude",
];

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

fn is_complex(name: &str) -> bool {
    let Some(parts) = name
        .strip_suffix('i')
        .filter(|parts| parts.contains(['+', '-']))
    else {
        return false;
    };
    let parts = parts.replace("inf.0", "").replace("nan.0", "");
    !parts.starts_with('e') && parts.bytes().all(|byte| b"0123456789+-./e".contains(&byte))
}

pub(super) fn about(name: &str) -> Option<String> {
    if let Some((top, bottom)) = name.split_once('/')
        && is_digits(top.trim_start_matches(['+', '-']))
        && is_digits(bottom)
        && name.len() < 80
    {
        return Some(format!(
            "fractions are left out on purpose; write (/ {top} {bottom}), which is a float unless it is whole"
        ));
    }
    if is_complex(name) || COMPLEX.contains(&name) {
        return Some(
            "complex numbers are left out on purpose; a (point x y) has sums, scaling and a `norm`"
                .to_owned(),
        );
    }
    if name.starts_with("--") {
        return Some("a comment starts with a semicolon".to_owned());
    }
    if matches!(name, "unquote" | "unquote-splicing") {
        return Some(
            "a comma belongs inside a backquoted form; list items are separated by spaces"
                .to_owned(),
        );
    }
    let (_, instead) = FOREIGN
        .iter()
        .find(|(names, _)| names.split(' ').any(|foreign| foreign == name))?;
    Some(format!("in Whisper that is {instead}"))
}

/// Suggests another procedure, when a primitive has rejected the type of its first argument.
pub(super) fn for_type(primitive: &str, found: Val) -> Option<String> {
    let instead = match (primitive, found) {
        ("length", Val::Str(_)) => "string-length",
        ("length", Val::Vector(_)) => "vector-length",
        ("length", Val::Table(_)) => "table-count",
        ("+" | "append", Val::Str(_)) => "string-append",
        ("=", Val::Str(_) | Val::Symbol(_) | Val::Pair(_) | Val::Char(_)) => "equal?",
        ("<", Val::Str(_)) => "string<?",
        (">", Val::Str(_)) => "string>?",
        ("reverse", Val::Str(_)) => "string-reverse",
        _ => return None,
    };
    Some(format!("for a {}, use `{instead}`", found.type_name()))
}

#[cfg(test)]
mod tests {
    #[test]
    fn foreign_names_are_unbound_and_the_names_offered_for_them_are_not() {
        let mut engine = crate::Engine::new();
        let mut is_bound = |name: &str| engine.global::<crate::Value>(name).is_ok();
        for (names, instead) in super::FOREIGN {
            for name in names.split(' ') {
                assert!(!is_bound(name), "{name}");
            }
            for name in instead.split('`').skip(1).step_by(2) {
                assert!(
                    name.starts_with('(') || name == "nil" || is_bound(name),
                    "{name}"
                );
            }
        }
    }
}
