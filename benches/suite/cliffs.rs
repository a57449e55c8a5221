//! Ordinary jobs that a simple implementation makes quadratic, against Python.

use crate::Outcome;
use crate::measure::{WHISPER, command, heading, project, run};

const ROUNDS: usize = 3;

/// Each job has a size `n`, and is written in Whisper and as the body of a Python function.
const JOBS: [(&str, usize, &str, &str); 14] = [
    (
        "Table keys that differ at their ends",
        5_000,
        "(let ((h (make-table))) (dotimes (i n) (table-set! h (append (make-list 300 0) (list i)) i)))",
        "h = {}\n for i in range(n): h[(0,) * 300 + (i,)] = i",
    ),
    (
        "Both ends of a string outside ASCII",
        1_000_000,
        "(let ((s (string-repeat \"aé\" n))) (dotimes (i n) (char=? (string-ref s i) (string-ref s (- (* 2 n) 1 i)))))",
        "s = 'aé' * n\n for i in range(n): s[i] == s[2 * n - 1 - i]",
    ),
    (
        "`substring` outside ASCII",
        1_000_000,
        "(let ((s (string-repeat \"aé\" n))) (dotimes (i n) (let ((at (- n i))) (substring s at (+ at 5)))))",
        "s = 'aé' * n\n for i in range(n): s[n - i:n - i + 5]",
    ),
    (
        "`string-set!` that changes a width",
        1_000_000,
        "(let ((s (make-string n #\\.))) (dotimes (i n) (string-set! s i #\\█)) (string s))",
        "s = ['.'] * n\n for i in range(n): s[i] = '█'\n ''.join(s)",
    ),
    (
        "Lexing from an offset",
        50_000,
        "(let ((s (string-repeat \"héllo 123 \" n))) (let next ((at 0)) (let ((m (regex-match-positions \"\\\\w+\" s at))) (when m (next (cdar m))))))",
        "s, at, p = 'héllo 123 ' * n, 0, re.compile(r'\\w+')\n while m := p.search(s, at): at = m.end()",
    ),
    (
        "`string-index` with a test",
        500_000,
        "(let ((s (make-string n #\\a))) (dotimes (i n) (string-index s char-alphabetic?)))",
        "s = 'a' * n\n for i in range(n):\n  for c in s:\n   if c.isalpha(): break",
    ),
    (
        "Repeated `string-append`",
        1_000_000,
        "(let ((s \"\")) (dotimes (i n) (set s (string-append s \"word \"))))",
        "s = ''\n for i in range(n): s += 'word '",
    ),
    (
        "200 patterns in turn",
        500,
        "(let ((all (list-tabulate 200 (lambda (i) (string \"key\" i \"=(\\\\w+)\"))))) (dotimes (i n) (dolist (p all) (regex-match p \"some key42=value\"))))",
        "all = [f'key{i}=(\\\\w+)' for i in range(200)]\n for i in range(n):\n  for p in all: re.search(p, 'some key42=value')",
    ),
    (
        "`\\b` outside ASCII",
        50_000,
        "(regex-find-all \"\\\\b\\\\w+\\\\b\" (string-repeat \"héllo wörld, \" n))",
        "re.findall(r'\\b\\w+\\b', 'héllo wörld, ' * n)",
    ),
    (
        "`gcd` of small integers",
        2_000_000,
        "(dotimes (i n) (gcd i 360))",
        "for i in range(n): math.gcd(i, 360)",
    ),
    (
        "`gcd` of 5,000 digits",
        100,
        "(let ((a (expt 3 10000)) (b (expt 7 6000))) (dotimes (i n) (gcd (+ a i) b)))",
        "a, b = 3 ** 10000, 7 ** 6000\n for i in range(n): math.gcd(a + i, b)",
    ),
    (
        "`string-ci<?`",
        1_000_000,
        "(dotimes (i n) (string-ci<? \"Some Words\" \"some Worlds\"))",
        "a, b = 'Some Words', 'some Worlds'\n for i in range(n): a.casefold() < b.casefold()",
    ),
    (
        "Deep `parameterize`",
        20_000,
        "(let ((a (make-parameter 0)) (b (make-parameter 0))) (let next ((i n)) (if (> i 0) (parameterize ((b i)) (+ (a) (next (- i 1)))) 0)))",
        "a, b = contextvars.ContextVar('a', default=0), contextvars.ContextVar('b')\n sys.setrecursionlimit(2 * n)\n def f(i):\n  if i == 0: return 0\n  t = b.set(i)\n  try: return a.get() + f(i - 1)\n  finally: b.reset(t)\n f(n)",
    ),
    (
        "Keeping one pair in 21",
        500_000,
        "(let next ((i n) (kept nil)) (when (> i 0) (make-list 20 0) (next (- i 1) (cons i kept))))",
        "kept = []\n for i in range(n):\n  [0] * 20\n  kept.append(i)",
    ),
];

/// The least of the times that a program prints.
fn least(program: &str, flag: &str, text: &str) -> Outcome<f64> {
    crate::measure::best_of(ROUNDS, || {
        let output = run(&mut command(program, &[&flag, &text]))?.1;
        Ok(String::from_utf8(output)?.trim().parse()?)
    })
}

pub fn cliffs() -> Outcome {
    heading(&["Job", "Whisper, ms", "Over Python", "Four times the size"]);
    for (name, n, ours, theirs) in JOBS {
        let [small, large] = [n, 4 * n].map(|n| {
            let text = format!("(let ((n {n}) (clock (make-clock))) {ours} (clock-elapsed clock))");
            least(WHISPER, "-e", &text)
        });
        let theirs = format!(
            "import contextvars, math, re, sys, time\ndef job(n):\n {theirs}\n\
             start = time.perf_counter()\njob({})\nprint(time.perf_counter() - start)",
            4 * n
        );
        let (small, large, python) = (small?, large?, least("/usr/bin/python3", "-c", &theirs)?);
        let (time, ratio, growth) = (large * 1e3, large / python, large / small);
        println!("| {name} | {time:.0} | {ratio:.2} | {growth:.1} |");
    }
    Ok(())
}

/// Every name in the reference's sections on strings, lists and tables.
fn names() -> Outcome<Vec<String>> {
    let reference = String::from_utf8(run(&mut command(WHISPER, &[&"reference"]))?.1)?;
    let is_wanted = |section: &&str| {
        ["Strings\n", "Lists\n", "Tables\n"]
            .iter()
            .any(|own| section.starts_with(own))
    };
    let rows = reference
        .split("\n## ")
        .filter(is_wanted)
        .flat_map(str::lines);
    let usages = rows.filter_map(|row| row.strip_prefix("| `"));
    let names =
        usages.filter_map(|usage| usage.trim_start_matches('(').split([' ', ')', '`']).next());
    Ok(names.map(str::to_owned).collect())
}

pub fn primitives() -> Outcome {
    let (names, script) = (names()?, project("benches/cliffs/primitives.wsp"));
    println!("Of {} procedures, these grow too fast:\n", names.len());
    heading(&["Call", "Growth", "Expected"]);
    let output = run(command(WHISPER, &[&script]).args(names))?.1;
    print!("{}", String::from_utf8(output)?);
    Ok(())
}
